import type { Config } from '../config/config.ts';
import { isSameKey, keyDigest, type Digest, type WantedKey } from '../model/key.ts';
import { readKeys } from '../model/read-keys.ts';
import type { Transaction } from '../store/database.ts';
import { moveFormerKeys, movePrivateHistory, readFormerKeys } from '../store/former-owners.ts';
import type { Recomputed, StagedClaim } from '../store/rekey.ts';

/**
 * Works out a claim's key under the new rules. `formerNames` are the names that this rekey takes from the claim's set.
 */
export function recompute(
  types: Config['keys'],
  old: StagedClaim,
  digest: Digest,
  formerNames: string[],
): Recomputed {
  // The keys of a type that has gone from the configuration still block their values in the set that it shared.
  const type = types.has(old.type) ? old.type : old.set;
  const { valid, errors } = readKeys(types, { [type]: old.value }, old.holderScope);
  const next = valid[0]?.wanted;
  if (!next) return { old, problem: errors.map(({ message }) => message).join(' ') };
  const problem = findMovedNumber(old, next);
  if (problem) return { old, problem };
  if (isSameKey(old, next) && formerNames.length === 0) return { old, next };
  const oldDigests = [old.set, ...formerNames].map((set) => keyDigest({ ...old, set }, digest));
  return { old, next, oldDigests, newDigest: keyDigest(next, digest) };
}

const numbersIn = (key: string): string[] => key.match(/\+\d+/g) ?? [];

/** A number that was typed without its country code may be a valid one in the new region too, and somebody else's. */
function findMovedNumber(old: StagedClaim, next: WantedKey): string | undefined {
  const [before, after] = [numbersIn(old.key), numbersIn(next.key)];
  const typedCodes = JSON.stringify(old.value).split('+').length - 1;
  const from = before.find((number) => !after.includes(number));
  const to = after.find((number) => !before.includes(number));
  if (before.length <= typedCodes || !from || !to) return undefined;
  return `It would change country, from ${from} to ${to}. Give the account the number with its + and country code.`;
}

/** Makes the former owners of these types' keys be found by the new keys. */
export async function carryHistory(tx: Transaction, types: Config['keys'], names: string[], digest: Digest) {
  await movePrivateHistory(tx, names);
  for await (const batch of readFormerKeys(tx, names)) {
    const moves = batch.flatMap(({ address, type, value, scope }) =>
      readKeys(types, { [type]: value }, scope).valid.map(({ wanted }) => {
        return { address, scope: wanted.scope, digest: keyDigest(wanted, digest) };
      }),
    );
    await moveFormerKeys(tx, moves);
  }
}
