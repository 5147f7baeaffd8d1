// A user as Keycloak's admin API shows it, and the bodies that change one.
import { z } from 'zod';
import type { Account } from '../client/resources.ts';
import type { AttributeMap } from '../config/attributes.ts';
import { asValue, changesOf, fieldOf, read, type Change, type Value } from './attributes.ts';

/** These are fields of a user. Any other attribute goes in its `attributes`. */
const OWN_FIELDS = ['username', 'email', 'firstName', 'lastName'];

export const userSchema = z.looseObject({
  id: z.string(),
  username: z.string().default(''),
  enabled: z.boolean().optional(),
  /** The LDAP server, or other store, that the user comes from. */
  federationLink: z.string().nullish(),
  attributes: z.record(z.string(), z.array(z.string().nullable())).optional(),
});
export type KeycloakUser = z.output<typeof userSchema>;

export const isCustom = (attribute: string) =>
  !OWN_FIELDS.includes(attribute) && attribute !== 'emailVerified';

export function valueAt(user: KeycloakUser, attribute: string): Value | undefined {
  const value = asValue(isCustom(attribute) ? user.attributes?.[attribute]?.[0] : user[attribute]);
  return value === '' ? undefined : value;
}

/** Sends `emailVerified` with every new address, or Keycloak would keep the flag of the old one. */
export function withVerified(
  map: AttributeMap,
  before: Account | undefined,
  after: Account,
  all = false,
): Change[] {
  const changes = changesOf(map, before, after, all);
  const sources = map.email;
  if (!sources) return changes;
  const isVerified = (account: Account) =>
    read(account, [`${fieldOf(read(account, sources).source)}.verified`]).value === true;
  const addressOf = (account: Account) => String(read(account, sources).value).toLowerCase();
  const [from, to] = [before && isVerified(before), isVerified(after)];
  const isSame = before && addressOf(before) === addressOf(after) && from === to;
  return isSame && !all
    ? changes
    : [...changes, { attribute: 'emailVerified', from, to, field: 'keys', about: 'email' }];
}

/** If the address to write is the user's already, Keycloak's own proof of it still holds. */
export function sparingProof(user: KeycloakUser, changes: Change[]): Change[] {
  const isThere = changes.some(
    ({ attribute, to }) => attribute === 'email' && String(to).toLowerCase() === user.email,
  );
  return changes.filter((one) => !(isThere && one.attribute === 'emailVerified' && !one.to));
}

/** A body with `attributes` replaces the whole profile, so it must repeat the rest. One without changes what it names. */
export function represent(changes: Change[], current: Partial<KeycloakUser>, whole: boolean): object {
  const fields = new Map<string, unknown>(whole ? OWN_FIELDS.map((name) => [name, current[name]]) : []);
  const custom = new Map(Object.entries(current.attributes ?? {}));
  for (const { attribute, to } of changes) {
    if (isCustom(attribute)) custom.set(attribute, to === undefined ? [] : [String(to)]);
    else fields.set(attribute, to ?? '');
  }
  return { ...Object.fromEntries(fields), ...(whole && { attributes: Object.fromEntries(custom) }) };
}

export const credential = (password: string) => ({ type: 'password', value: password, temporary: false });
