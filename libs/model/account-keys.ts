// An account's keys by type: each type's primary, with its others inside it.
import type { Account } from './account.ts';
import type { HeldKey } from './key.ts';
import type { TypedKeys } from './read-keys.ts';

type Keys = Account['keys'];

/** A type's keys, the primary first. */
export function keysOfType(keys: Keys | undefined, type: string): HeldKey[] {
  const entry = keys && Object.hasOwn(keys, type) ? keys[type] : undefined;
  if (!entry) return [];
  const { others = [], ...primary } = entry;
  return [primary, ...others];
}

export const findHeld = (keys: Keys | undefined, type: string, normalized: string) =>
  keysOfType(keys, type).find((key) => key.normalized === normalized);

/** Every key, with its type and its place among that type's. */
export function flattenKeys(keys: Keys): (HeldKey & { type: string; place: number })[] {
  return Object.keys(keys).flatMap((type) =>
    keysOfType(keys, type).map((key, place) => ({ ...key, type, place })),
  );
}

/** The first key of each type becomes its primary. The types come out by name. */
export function groupKeys<Key extends object>(flat: (readonly [type: string, key: Key])[]) {
  const keys: Record<string, Key & { others?: Key[] }> = {};
  for (const [type, key] of flat.toSorted(([a], [b]) => Number(a > b) - Number(a < b))) {
    const primary = keys[type];
    if (primary) (primary.others ??= []).push(key);
    else keys[type] = { ...key };
  }
  return keys;
}

/** As a request would give them. */
export function typedKeys(keys: Keys, types: string[]): TypedKeys {
  const given = types.map((type) => [type, keysOfType(keys, type).map(({ value }) => value)] as const);
  return Object.fromEntries(given.filter(([, values]) => values.length > 0));
}

/** What a request does to one type's keys. */
export type Placement = 'replace_all' | 'replace_primary' | 'keep_place';

export function place(before: HeldKey[], given: HeldKey[], placement: Placement): HeldKey[] {
  const [first] = given;
  if (!first || placement === 'replace_all') return given;
  const at = before.findIndex(({ normalized }) => normalized === first.normalized);
  if (placement === 'keep_place' && at >= 0) return before.with(at, first);
  return [first, ...before.filter((_, index) => index !== 0 && index !== at)];
}
