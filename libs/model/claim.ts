import type { ConflictCode } from '../../workflows/contract.ts';
import type { KeyRef, WantedKey } from './key.ts';

/** Who holds a key, and which operation is taking it. Either half may be empty. */
export interface Claim extends KeyRef {
  /** The type that the holder has it under. Without a holder, the type that owns the set. */
  type: string;
  /** Null if nobody holds the key, or the hold has expired. */
  state: 'reserved' | 'owned' | 'retained' | null;
  accountId: string | null;
  reservationId: string | null;
  likeness: string[];
  operationId: string | null;
  wantedLikeness: string[];
}

/** A claim as an operator sees it. A hold for ever has no `expiresAt`. */
export type DatedClaim = Claim & { since: Date; expiresAt: Date | null; isErased: boolean };

/** An owner's claim, as the search for duplicates sees it. */
export interface ScannedClaim extends KeyRef {
  accountId: string;
  likeness: string[];
  /** When the account took the key, in milliseconds since 1970. */
  since: number;
  /** Orders the accounts that took their keys at one moment. */
  seq: number;
}

/** The obstacles that staff may set aside for one write. */
export const OVERRIDES = ['retained', 'similar', 'not_allowed', 'not_listed'] as const;
export type Override = (typeof OVERRIDES)[number];

/** Who is asking for a key. Its own claims are no obstacle to it. */
export interface Claimant {
  accountId?: string;
  reservationId?: string;
  operationId?: string;
  override?: Override[];
}

/** `busy`: another operation is taking the key. That is worth a short wait, since the operation may yet fail. */
export type Obstacle = ConflictCode | 'busy';

const MOST_LASTING_FIRST: Obstacle[] = ['taken', 'retained', 'similar', 'busy', 'pending'];

const overlap = (a: string[], b: string[]) => a.some((entry) => b.includes(entry));

/** What stands between the claimant and a key, given every claim on that key and on its look-alikes. */
export function findObstacle(wanted: WantedKey, claims: Claim[], claimant: Claimant): Obstacle | undefined {
  const isMine = (claim: Claim) =>
    claim.accountId === claimant.accountId || claim.reservationId === claimant.reservationId;
  const inOtherOperation = ({ operationId }: Claim) =>
    operationId !== null && operationId !== claimant.operationId;

  const related = claims.filter(({ set, scope }) => set === wanted.set && scope === wanted.scope);
  const same = related.find(({ key }) => key === wanted.key);
  const found = new Set<Obstacle>();

  if (same && inOtherOperation(same)) found.add('busy');
  if (same?.state && !isMine(same)) {
    found.add(({ owned: 'taken', retained: 'retained', reserved: 'pending' } as const)[same.state]);
  }

  // Look-alikes that already coexist, as imported ones may, do not stop an owner from respelling its own key.
  const tolerated = same?.state && isMine(same) ? same.likeness : [];
  for (const claim of wanted.refuseSimilar ? related : []) {
    if (claim.key === wanted.key) continue;
    if (inOtherOperation(claim) && overlap(claim.wantedLikeness, wanted.likeness)) found.add('busy');
    // Even the claimant's own reservation is in the way of a look-alike, since another account could later use that
    // reservation.
    const isHeld = claim.state !== null && claim.accountId !== claimant.accountId;
    if (isHeld && overlap(claim.likeness, wanted.likeness) && !overlap(claim.likeness, tolerated)) {
      found.add(claim.state === 'reserved' ? 'pending' : 'similar');
    }
  }
  const setAside: string[] = claimant.override ?? [];
  return MOST_LASTING_FIRST.find((obstacle) => found.has(obstacle) && !setAside.includes(obstacle));
}
