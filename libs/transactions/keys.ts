// What a transaction does to single keys: taking one, ending its retention, and noting that it has left its owner.
import type { TakeResult } from '../../workflows/contract.ts';
import type { Config } from '../config/config.ts';
import { findObstacle } from '../model/claim.ts';
import { keyDigest, keyWorkflowId, type Digest, type KeyRef, type WantedKey } from '../model/key.ts';
import { refuse, type Outcome } from '../model/outcome.ts';
import { claimantOf } from '../model/plan.ts';
import { findRivalClaims, lockLikeness, takeClaim } from '../store/claims.ts';
import type { Transaction } from '../store/database.ts';
import { appendEvents } from '../store/events.ts';
import { addFormerOwner } from '../store/former-owners.ts';
import { enterStep } from '../store/operation-states.ts';
import { forgetWorkflowIds } from '../store/operations.ts';
import { deleteRetention } from '../store/retentions.ts';
import { endVerificationsAbout } from '../store/verifications.ts';

/** What it takes to work out a key's digest and workflow ID. */
export interface KeyContext {
  config: Config;
  digest: Digest;
}

const NOT_RETAINED = refuse('not_found', 'This key is not retained.');

/** Takes one key of an operation's plan: the `nth` of its type. */
export async function takeKey(
  tx: Transaction,
  operationId: string,
  type: string,
  nth: number,
  runId?: string,
): Promise<TakeResult> {
  const { plan } = (await enterStep(tx, operationId, 'reserve', runId)) ?? {};
  const key = plan?.keys.filter((wanted) => wanted.type === type)[nth];
  if (!plan || !key) return { reason: 'cancelled' };

  const claimant = { ...claimantOf(plan), operationId };
  const [, rivals] = await Promise.all([
    key.refuseSimilar && lockLikeness(tx, key.likeness),
    findRivalClaims(tx, [key]),
  ]);
  const obstacle = findObstacle(key, rivals, claimant);
  if (obstacle && obstacle !== 'busy') return { reason: 'conflict', field: `keys.${type}`, code: obstacle };
  // An import runs no workflow, and may have taken the key since the read above. So the insert has the last word.
  return !obstacle && (await tx.commitWith(takeClaim(tx, key, claimant))) ? 'reserved' : 'busy';
}

/** Frees a retained key now. An operation that is taking the key is not disturbed. */
export async function endRetention(tx: Transaction, key: WantedKey): Promise<Outcome> {
  const ended = await deleteRetention(tx, key);
  if (!ended) return NOT_RETAINED;
  await appendEvents(tx, [
    { type: 'retention.ended', data: { accountId: ended.accountId, keyTypes: [ended.type] } },
  ]);
  return { kind: 'done' };
}

/**
 * Verifications, reservations and failed operations mention a key without naming its owner. Call this when keys leave
 * an account, since a later erasure could no longer find those mentions. `accountId` ends that account's own
 * verifications too.
 */
export async function forgetMentions(
  tx: Transaction,
  { config, digest }: KeyContext,
  keys: KeyRef[],
  accountId?: string,
) {
  const sharing = [...config.keys.values()].filter(({ name, set }) => name !== set);
  const typesOf = (set: string) => [
    set,
    ...sharing.filter((type) => type.set === set).map(({ name }) => name),
  ];
  const underEachType = keys.flatMap((key) => typesOf(key.set).map((type) => ({ ...key, type })));
  await endVerificationsAbout(tx, underEachType, accountId);
  await forgetWorkflowIds(
    tx,
    keys.map((key) => keyWorkflowId(key, true, digest)),
  );
}

/** Adds the keys' present owner to their history. The entries have the account's id, so that an erasure finds them. */
export function rememberOwner(
  tx: Transaction,
  { config, digest }: KeyContext,
  keys: KeyRef[],
): Promise<void> {
  return addFormerOwner(
    tx,
    keys.map((key) => ({
      ...key,
      digest: keyDigest(key, digest),
      isPublic: config.keys.get(key.set)?.public ?? false,
    })),
  );
}
