// Why a person cannot have a key just now, and whether that is their own doing.
import { findHeld } from '../model/account-keys.ts';
import type { WantedKey } from '../model/key.ts';
import { inspectClaims } from '../store/claims.ts';
import type { Sql } from '../store/database.ts';
import { findConfirmation } from '../store/operations.ts';
import { findHolding, findSignUps } from '../store/verifications.ts';

export interface Hold {
  reservationIds: string[];
  until: Date;
  secondsLeft: number;
  /** Whether the key itself is held, and not only a look-alike. */
  isExact: boolean;
  /** Whether an operation is taking what is held. */
  isBusy: boolean;
}

/** The reservations that are in a key's way. */
export async function findHold(sql: Sql, key: WantedKey): Promise<Hold | undefined> {
  const claims = await inspectClaims(sql, key, key.refuseSimilar ? key.likeness : []);
  const held = claims.filter(({ state }) => state === 'reserved');
  if (held.length === 0) return undefined;
  const until = Math.max(...held.map(({ expiresAt }) => Number(expiresAt)));
  return {
    reservationIds: held.flatMap(({ reservationId }) => reservationId ?? []),
    until: new Date(until),
    secondsLeft: Math.max(1, (until - Date.now()) / 1000),
    isExact: held.some((claim) => claim.key === key.key),
    isBusy: held.some(({ operationId }) => operationId !== null),
  };
}

/** The sign-ups behind a hold, if every one of them is among `earlier`. Otherwise none. */
export async function findOwnHolders(
  sql: Sql,
  { reservationIds }: Hold,
  earlier: string[],
): Promise<string[]> {
  if (earlier.length === 0) return [];
  const holders = await findHolding(sql, reservationIds);
  const isOwn =
    holders.every(({ id, channel }) => channel === 'public' && earlier.includes(id)) &&
    reservationIds.every((id) => holders.some(({ reservationId }) => reservationId === id));
  return isOwn ? holders.map(({ id }) => id) : [];
}

/** The sign-up among `earlier` whose confirmation is taking the key, or has made the account that owns it. */
export async function findOwnConfirmation(sql: Sql, key: WantedKey, earlier: string[]) {
  if (earlier.length === 0) return undefined;
  const [claim] = await inspectClaims(sql, key, []);
  for (const { id } of claim ? await findSignUps(sql, earlier) : []) {
    const operation = await findConfirmation(sql, id);
    if (operation && operation.id === claim?.operationId) return { id, isFinished: false };
    // Match only the keys of the sign-up itself. Its id must not reveal what the account has been renamed to since.
    const account = operation?.outcome?.kind === 'created' ? operation.outcome.account : undefined;
    const isOwned = claim?.state === 'owned' && claim.accountId === account?.id;
    if (isOwned && findHeld(account.keys, key.type, key.key)) return { id, isFinished: true };
  }
  return undefined;
}
