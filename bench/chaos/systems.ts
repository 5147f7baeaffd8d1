// The provisioners of a run, and their entries in the configuration.
import type { ListedUser } from '../../libs/client/resources.ts';
import type { ProvisionerCall, System } from './checker/history.ts';
import { valuesOf } from './checker/keys.ts';
import type { User, Users } from './checker/users.ts';
import type { Features } from './pool.ts';

export const SYSTEMS: Record<Features, System[]> = {
  basic: [{ name: 'default' }],
  all: [
    { name: 'login', refs: 'recur', drifts: true },
    { name: 'billing', refs: 'unique', needs: 'email', marks: true },
    // The last that a write waits for. Its calls show the checker each version of each account.
    { name: 'profiles' },
    { name: 'crm', refs: 'unique', optional: true, drifts: true },
  ],
};

/** Leaves time for one retry of a call that timed out. */
const GIVE_UP_AFTER = '12s';
/** Small, so that users come and go between two pages. */
const PAGE_SIZE = 25;

/** The source of `provision`. Each process gets paths of its own, which tell whose call is whose. */
export function entriesFor(
  features: Features,
  caller: string,
  { url, secret }: { url: string; secret: string },
) {
  const entries = SYSTEMS[features].map(({ name, optional, needs, drifts }) => {
    const settings = {
      ...{ name, url: `${url}/${name}/${caller}`, secret, giveUpAfter: GIVE_UP_AFTER },
      ...(features === 'all' && {
        lookAgainAfter: '1s',
        required: !optional,
        secrets: optional ? [] : ['password'],
      }),
    };
    const ask = (what: string, by: string) =>
      `${what}: ({ ${by} = '', signal }) =>
        fetch('${url}/${name}/${what}/' + encodeURIComponent(${by}), { signal }).then((answer) => answer.json()),`;
    return `{
      ...${JSON.stringify(settings)},
      ${needs ? `when: (account) => '${needs}' in account.keys,` : ''}
      ${drifts ? ask('list', 'after') + ask('find', 'ref') : ''}
    }`;
  });
  return `[${entries.join()}]`;
}

/** A row that was only marked is reopened under its ref. */
export function refFor(users: Users, { account, operationId }: ProvisionerCall): string | undefined {
  const { name, refs, marks } = users.system;
  const byName = `ref-${name}-${account.keys.email?.value.toLowerCase() ?? operationId}`;
  if (refs === 'recur' && !users.withRef(byName)) return byName;
  const kept = marks ? users.rows.get(account.id)?.ref : undefined;
  return refs && (kept ?? `ref-${name}-${operationId}`);
}

/** Answers an entry's `find` or `list`. */
export function read(users: Users, what: string | undefined, ref: string) {
  const listed = [...users.rows.values()].map(asListed).sort((a, b) => (a.ref < b.ref ? -1 : 1));
  if (what === 'find') return listed.find((user) => user.ref === ref) ?? null;
  const items = listed.filter((user) => user.ref > ref).slice(0, PAGE_SIZE);
  return { items, next: items[PAGE_SIZE - 1]?.ref ?? null };
}

const asListed = ({ ref = '', account }: User): ListedUser => ({
  ref,
  accountId: account.id,
  keys: Object.fromEntries(['username', 'org', 'email'].map((type) => [type, valuesOf(account, type)])),
  data: account.data,
  suspended: account.suspended ?? false,
});
