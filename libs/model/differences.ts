// How a provisioner's user differs from its account. Only what the listing gives is compared.
import { isDeepStrictEqual } from 'node:util';
import type { ListedUser } from '../client/resources.ts';
import type { Config } from '../config/config.ts';
import type { KeyType } from '../config/key-type.ts';
import { normalize, type KeyValue } from '../keys/index.ts';
import { keysOfType } from './account-keys.ts';
import type { Account } from './account.ts';
import type { Difference } from './comparison.ts';
import type { HeldKey } from './key.ts';

/** Without an account, every key of the user is a difference. */
export function findDifferences(types: Config['keys'], user: ListedUser, account?: Account): Difference[] {
  const differences: Difference[] = [];
  for (const [name, system] of Object.entries(user.keys)) {
    const type = types.get(name);
    // A system that gives one value is compared with the primary.
    const held = keysOfType(account?.keys, name).slice(0, Array.isArray(system) ? undefined : 1);
    if (!type || areSameKeys(type, held, [system ?? []].flat())) continue;
    const values = held.map(({ value }) => value);
    differences.push({
      field: `keys.${name}`,
      dibs: Array.isArray(system) ? values : (values[0] ?? null),
      system,
    });
  }
  if (!account) return differences;

  const suspended = account.suspended ?? false;
  if (user.suspended === !suspended)
    differences.push({ field: 'suspended', dibs: suspended, system: !suspended });
  for (const [name, system] of Object.entries(user.data ?? {})) {
    const dibs = Object.hasOwn(account.data, name) ? account.data[name] : null;
    if (!isSameData(dibs, system)) differences.push({ field: `data.${name}`, dibs, system });
  }
  return differences;
}

/** Any spelling of a key counts, since Keycloak, for one, stores names in lower case. */
function areSameKeys(type: KeyType, held: HeldKey[], given: KeyValue[]): boolean {
  const isHeld = (value: KeyValue) => {
    if (held.some((key) => key.value === value || key.normalized === value)) return true;
    const read = normalize(type, value);
    return read.ok && held.some(({ normalized }) => normalized === read.key.normalized);
  };
  return held.length === given.length && given.every(isHeld);
}

/** Many systems keep every value as text, and keep no empty one and no object. */
function isSameData(dibs: unknown, system: unknown): boolean {
  if (system === null && typeof dibs === 'object') return true;
  const asText = (value: unknown) =>
    (typeof value === 'string' ? value : JSON.stringify(value ?? undefined)) || '';
  return isDeepStrictEqual(dibs, system) || asText(dibs) === asText(system);
}
