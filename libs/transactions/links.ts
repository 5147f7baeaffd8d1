// The one way to change an account's links. It keeps the account's refs, and those of other accounts, in line with them.
import { isDeepStrictEqual } from 'node:util';
import type { Account } from '../model/account.ts';
import type { NewEvent } from '../model/event.ts';
import { addLinksForRefs, forgetValues, inStep, isOwed, refsOf, type Link } from '../model/link.ts';
import { lockAccount } from '../store/accounts.ts';
import type { Transaction } from '../store/database.ts';
import { appendEvents } from '../store/events.ts';
import { deleteSettledLinks, lockLinks, saveLinks } from '../store/links.ts';
import { findRefOwners, setRefs } from '../store/refs.ts';

type Edit = (links: Link[]) => Link[];

/** Changes one provisioner's link, if the account has one. */
export const forProvisioner =
  (name: string, change: (link: Link) => Link): Edit =>
  (links) =>
    links.map((link) => (link.provisioner === name ? change(link) : link));

/** Locks the account and its links. `head` is absent if only an abandoned sign-up has had this id. */
export async function openLinks(tx: Transaction, accountId: string) {
  const [head, rows] = await Promise.all([lockAccount(tx, accountId), lockLinks(tx, accountId)]);
  const links = addLinksForRefs(rows, head?.refs, head?.state === 'open');
  const was = (link: Link) => links.find(({ provisioner }) => provisioner === link.provisioner);

  /**
   * Stores the links, and returns the account's refs. Pass `state` if this transaction has closed or reopened the
   * account.
   */
  async function save(edited: Link[], state = head?.state): Promise<Account['refs']> {
    const kept = state === 'erased' ? edited.map(forgetValues) : edited;
    const changed = kept.filter((link) => !rows.some((row) => isDeepStrictEqual(row, link)));
    if (changed.length > 0) await saveLinks(tx, accountId, changed);
    const events = changed.flatMap((link) => eventsOf(accountId, link, was(link)));
    if (events.length > 0) await appendEvents(tx, events);
    if (state === undefined || state === 'erased') {
      await deleteSettledLinks(tx, accountId);
      return undefined;
    }
    const refs = refsOf(kept, state === 'open');
    if (!isDeepStrictEqual(refs, head?.refs)) await setRefs(tx, accountId, refs);
    await takeFromOthers(
      tx,
      accountId,
      changed.filter((link) => link.ref !== was(link)?.ref),
    );
    return refs;
  }

  return { head, links, save };
}

export async function editLinks(tx: Transaction, accountId: string, edit: Edit): Promise<Account['refs']> {
  const { links, save } = await openLinks(tx, accountId);
  return save(edit(links));
}

/**
 * Brings the links in line with an account that was written without them. Each of its refs gets a link. If it has been
 * erased, or never existed, the links that owe nothing are deleted, and an erased account's others keep only ids.
 */
export async function alignLinks(tx: Transaction, accountId: string): Promise<void> {
  const { links, save } = await openLinks(tx, accountId);
  await save(links);
}

/** For a new account that this transaction has inserted with its refs. It has no links to read or lock yet. */
export async function addFirstLinks(tx: Transaction, accountId: string, links: Link[]): Promise<void> {
  if (links.length > 0) await saveLinks(tx, accountId, links);
  await takeFromOthers(tx, accountId, links);
}

function eventsOf(accountId: string, link: Link, before?: Link): NewEvent[] {
  const data = { accountId, provisioner: link.provisioner };
  if (link.wanted && link.holds === 'gone' && before?.holds !== 'gone')
    return [{ type: 'link.missing', data }];
  return link.state === 'refused' && before?.state !== 'refused' ? [{ type: 'link.refused', data }] : [];
}

/**
 * If a provisioner gives a new user a ref that another account has, that account's user must be gone. So its link loses
 * the ref.
 */
async function takeFromOthers(tx: Transaction, accountId: string, gained: Link[]) {
  const refs = refsOf(gained, true);
  for (const owner of refs ? await findRefOwners(tx, accountId, refs) : []) {
    await editLinks(
      tx,
      owner.accountId,
      forProvisioner(owner.provisioner, (link) => {
        const lost: Link = { ...link, ref: null, holds: owner.state === 'open' ? 'gone' : link.holds };
        return isOwed(link) ? lost : inStep(lost);
      }),
    );
  }
}
