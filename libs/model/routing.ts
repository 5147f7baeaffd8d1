// Decides which provisioners a write calls before its commit, and what it leaves to their links.
import { isDeepStrictEqual } from 'node:util';
import { canFindUsers, type ProvisionerEntry } from '../config/provisioner.ts';
import type { Account } from './account.ts';
import { planProvisioner } from './calls.ts';
import { mayHaveUser, needsDelete, newLink, type Link } from './link.ts';
import type { PlannedLink, PlannedProvisioner } from './plan.ts';

export interface Routes {
  provisioners: PlannedProvisioner[];
  links: PlannedLink[];
}

/** Asks an entry's `when`. */
export type Belongs = (entry: ProvisionerEntry, account: Account) => boolean;

/** An account as it is before a write, with its links. */
export interface Standing {
  account: Account;
  isOpen: boolean;
  links: Link[];
}

/**
 * The account's link to a provisioner. If none is stored, as for accounts of versions 0.1 and 0.2, this makes up the
 * likely one.
 */
export function linkTo(
  entry: ProvisionerEntry,
  { account, isOpen, links }: Standing,
  belongs: Belongs,
): Link {
  const link = links.find(({ provisioner }) => provisioner === entry.name);
  // A process of version 0.2 restores an account without updating its links, which then still say that it was deleted.
  const isStale = isOpen && link?.holds === 'remains' && !link.wanted && !entry.when;
  if (link && !isStale) return link;
  if (!isOpen) return newLink(entry.name, 'remains');
  return newLink(entry.name, belongs(entry, account) ? 'unknown' : 'nothing');
}

interface Write {
  account: Account;
  /** For a change or a restore. A new account may have links too, from an abandoned sign-up with its id. */
  before?: Standing;
  refs?: Record<string, string | null>;
  hasSecrets: boolean;
}

export function routeWrite(entries: ProvisionerEntry[], write: Write, belongs: Belongs): Routes {
  const routes = entries.map((entry) => route(entry, write, belongs));
  return { provisioners: routes.flatMap(({ call }) => call ?? []), links: routes.map(({ link }) => link) };
}

function route(
  entry: ProvisionerEntry,
  { account, before, refs = {}, hasSecrets }: Write,
  belongs: Belongs,
): { link: PlannedLink; call?: PlannedProvisioner } {
  const { name, required } = entry;
  const link = before ? linkTo(entry, before, belongs) : newLink(name, 'nothing');
  const { holds } = link;
  const call = planProvisioner(entry);
  const given = Object.hasOwn(refs, name) ? refs[name] : undefined;

  if (given === null) return { link: { name, holds, wanted: false, ref: null } };
  if (given !== undefined && given !== before?.account.refs?.[name]) {
    // Linking writes nothing. Whatever else the request changes is an update of the linked user.
    const updates = before !== undefined && (hasSecrets || !hasSameValues(before.account, account));
    const checks = canFindUsers(entry);
    const linked = { name, holds, wanted: true, ref: given };
    if (!required) return { link: { ...linked, later: updates || checks } };
    if (!updates && !checks) return { link: linked };
    return { link: linked, call: { ...call, ref: given, ...(!updates && { action: 'check', secrets: [] }) } };
  }

  const isKept = before?.isOpen === true && link.wanted;
  const wanted = !(before?.isOpen && holds === 'unlinked') && belongs(entry, account);
  // The saga makes no call in three cases. The account no longer belongs there: a delete cannot be undone, so it
  // follows the commit. The provisioner is optional. Or it has no user yet, and a back-fill is to create one.
  if (!wanted || !required || (isKept && !mayHaveUser(holds))) {
    return { link: { name, holds, wanted, later: wanted || isKept } };
  }
  if (isKept || !before?.isOpen) return { link: { name, holds, wanted }, call };
  const restores = holds !== 'nothing' || undefined;
  return { link: { name, holds, wanted }, call: { ...call, action: 'create', restores } };
}

const hasSameValues = (a: Account, b: Account) =>
  isDeepStrictEqual([a.keys, a.data, a.scope], [b.keys, b.data, b.scope]);

/** Every provisioner that may have something of the account is told. Only the required ones are waited for. */
export function routeClosure(
  entries: ProvisionerEntry[],
  before: Standing,
  erase: boolean,
  belongs: Belongs,
): Routes {
  const all = entries.map((entry) => {
    const { holds, unsettled } = linkTo(entry, before, belongs);
    const isCalled = entry.required && (needsDelete({ holds, erase, repair: null }) || unsettled !== null);
    return { entry, isCalled, link: { name: entry.name, holds, wanted: false, later: !isCalled } };
  });
  return {
    provisioners: all.filter(({ isCalled }) => isCalled).map(({ entry }) => planProvisioner(entry)),
    links: all.map(({ link }) => link),
  };
}
