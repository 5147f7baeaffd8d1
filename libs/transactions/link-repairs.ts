// What an operator can do to one link.
import type { Config } from '../config/config.ts';
import { canFindUsers, type ProvisionerEntry } from '../config/provisioner.ts';
import { dismiss, fallBehind, mayHaveUser, withLink, type Link } from '../model/link.ts';
import { refuse, type Outcome } from '../model/outcome.ts';
import { linkTo } from '../model/routing.ts';
import { belongs } from '../registry/provisioning.ts';
import { findAccount } from '../store/accounts.ts';
import type { Transaction } from '../store/database.ts';
import { appendEvents } from '../store/events.ts';
import { forProvisioner, openLinks } from './links.ts';

export const NO_SUCH_PROVISIONER = refuse(
  'not_found',
  'No provisioner has this name. GET /v1/provisioners lists them.',
);
const NO_SUCH_LINK = refuse(
  'not_found',
  'No open account has this id, and this provisioner is owed nothing for it.',
);
const NOTHING_OWED = refuse('not_found', 'This provisioner is owed nothing for this account.');
const UNLINKED = refuse(
  'conflict',
  'This account was unlinked from its user there. Link one with "refs", or send "recreate": true for a new one.',
);

/** Makes a sync due that writes every value, or that creates or deletes the user if `when` says so. */
export async function requestSync(
  tx: Transaction,
  config: Config,
  accountId: string,
  name: string,
  recreate: boolean,
): Promise<Outcome> {
  const entry = config.provision.find((one) => one.name === name);
  if (!entry) return NO_SUCH_PROVISIONER;
  const { head, links, save } = await openLinks(tx, accountId);
  const account = head?.state === 'open' ? (await findAccount(tx, accountId))?.account : undefined;

  const link = account
    ? linkTo(entry, { account, isOpen: true, links }, belongs)
    : links.find(({ provisioner, state }) => provisioner === name && state !== 'in_step');
  if (!link) return NO_SUCH_LINK;
  if (link.holds === 'unlinked' && !recreate) return UNLINKED;
  const due = account ? toRepair(link, entry, belongs(entry, account), recreate) : fallBehind(link);
  await save(withLink(links, due));
  return { kind: 'done' };
}

function toRepair(link: Link, entry: ProvisionerEntry, wanted: boolean, recreate: boolean): Link {
  if (!wanted) return fallBehind({ ...link, wanted });
  const hasNoUser = link.holds === 'unknown' && canFindUsers(entry);
  const startsOver = hasNoUser || (recreate && (link.holds === 'gone' || link.holds === 'unlinked'));
  const kept: Link = startsOver ? { ...link, holds: 'nothing', ref: null } : link;
  const repair = mayHaveUser(kept.holds) ? (recreate ? 'recreate' : 'overwrite') : null;
  return fallBehind({ ...kept, wanted, repair });
}

export async function dismissLink(tx: Transaction, accountId: string, name: string): Promise<Outcome> {
  const { links, save } = await openLinks(tx, accountId);
  if (!links.some(({ provisioner, state }) => provisioner === name && state !== 'in_step'))
    return NOTHING_OWED;
  await save(forProvisioner(name, dismiss)(links));
  await appendEvents(tx, [{ type: 'link.dismissed', data: { accountId, provisioner: name } }]);
  return { kind: 'done' };
}
