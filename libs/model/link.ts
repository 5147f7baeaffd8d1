// A link says what one provisioner has of one account, and what it is still owed.
import { z } from 'zod';
import type { ProvisionCall } from '../client/resources.ts';
import type { Account } from './account.ts';
import { isStorable } from './data.ts';

/** Longer than any system's ids, an LDAP name included. */
const MAX_REF_LENGTH = 1024;

/** A provisioner's own id for an account. */
export const ref = z.string().min(1).max(MAX_REF_LENGTH).refine(isStorable, 'Use plain text');

export const LINK_STATES = ['in_step', 'behind', 'refused', 'missing'] as const;
export type LinkState = (typeof LINK_STATES)[number];

/** What Dibs knows a provisioner to have of an account. */
export type Holds =
  | 'nothing'
  | 'user'
  // The provisioner has deleted the user, perhaps only by marking a row. So an erasure must still reach it.
  | 'remains'
  // The provisioner had a user, which somebody else has removed.
  | 'gone'
  // The account is older than links, or than the provisioner, or was imported.
  | 'unknown'
  // A caller has told Dibs to leave the user alone.
  | 'unlinked';

/** A sync that may or may not have had its effect. Its retries keep its id, so that the provisioner can drop a late one. */
interface CallInDoubt {
  action: 'create' | 'update' | 'delete';
  operationId: string;
  /** The link's revision at the first try. */
  revision: number;
}

/** The undo of an operation that was abandoned. */
export interface OwedUndo extends ProvisionCall {
  action: 'undo';
  memo?: unknown;
  /** No try of the call had an effect, so the provisioner may refuse the undo too. */
  mayRefuse?: boolean;
}

export interface Link {
  provisioner: string;
  /** Whether the provisioner should have the account. */
  wanted: boolean;
  holds: Holds;
  /** Kept even after it has left the account's `refs`, for the deletes that are still to come. */
  ref: string | null;
  state: LinkState;
  /** Rises whenever the link falls behind, so that a sync can tell whether what it sent is still current. */
  revision: number;
  /** While the link is not in step: the account as the provisioner last accepted it. */
  had: Account | null;
  /** Whether the delete that the provisioner is owed is an erasure. */
  erase: boolean;
  /** Write every value, and with `recreate`, create the user again if it has gone. */
  repair: 'overwrite' | 'recreate' | null;
  /** Part of a back-fill or a repair, which waits for live writes. */
  bulk: boolean;
  /** A call that has to be settled before the provisioner gets any other about this account. */
  unsettled: CallInDoubt | OwedUndo | null;
  failures: number;
  lastError: string | null;
  /** The time until the next sync is due. Negative once that is overdue. */
  waitMs: number;
  /** For how long a call that went unanswered may yet land. */
  doubtMs: number | null;
}

const NOTHING_OWED = {
  had: null,
  erase: false,
  repair: null,
  bulk: false,
  unsettled: null,
  failures: 0,
  lastError: null,
  waitMs: 0,
  doubtMs: null,
} satisfies Partial<Link>;

export function newLink(provisioner: string, holds: Holds, ref: string | null = null): Link {
  return {
    provisioner,
    wanted: mayHaveUser(holds),
    holds,
    ref,
    state: 'in_step',
    revision: 0,
    ...NOTHING_OWED,
  };
}

/** An account's links with this one among them, in place of any earlier one to the same provisioner. */
export const withLink = (links: Link[], link: Link): Link[] => [
  ...links.filter(({ provisioner }) => provisioner !== link.provisioner),
  link,
];

/** Whether the provisioner gets the account's updates, and its delete. */
export const mayHaveUser = (holds: Holds) => holds === 'user' || holds === 'unknown' || holds === 'gone';

/**
 * What a link holds after the provisioner has found no user to update. If Dibs never knew of a user there, none has
 * gone.
 */
export const foundNoUser = (holds: Holds): Holds => (holds === 'user' ? 'gone' : holds);

export const isOwed = ({ state }: Link) => state === 'behind' || state === 'refused';

export const needsDelete = ({ holds, erase, repair }: Pick<Link, 'holds' | 'erase' | 'repair'>) =>
  mayHaveUser(holds) || (holds === 'remains' && (erase || repair !== null));

export function inStep(link: Link): Link {
  const isMissing = link.wanted && link.holds === 'gone';
  return { ...link, ...NOTHING_OWED, state: isMissing ? 'missing' : 'in_step' };
}

/** Makes a sync due now, if there is anything to send. `had` is the account before the write that causes this. */
export function fallBehind(link: Link, had?: Account): Link {
  if (!link.wanted && !link.unsettled && !needsDelete(link)) return inStep(link);
  const revision = link.revision + 1;
  return { ...link, state: 'behind', revision, had: link.had ?? had ?? null, bulk: false, waitMs: 0 };
}

/** An operator has put the system right by hand. */
export function dismiss(link: Link): Link {
  if (!link.wanted) return inStep({ ...link, holds: mayHaveUser(link.holds) ? 'remains' : link.holds });
  return inStep(link.holds === 'user' ? link : { ...link, holds: 'unknown', ref: null });
}

/** The account's `refs`. An open account shows the live ones, and a closed one keeps them all for its restore. */
export function refsOf(links: Link[], isOpen: boolean): Account['refs'] {
  const shown = links.flatMap(({ provisioner, ref, wanted, holds }) =>
    ref !== null && (!isOpen || (wanted && holds === 'user')) ? [[provisioner, ref] as const] : [],
  );
  return shown.length > 0 ? Object.fromEntries(shown) : undefined;
}

/**
 * Adds the links that an account's refs imply. An import, or a process of version 0.2, stores refs but writes no links.
 */
export function addLinksForRefs(rows: Link[], refs: Account['refs'] = {}, isOpen: boolean): Link[] {
  const links = new Map(rows.map((link) => [link.provisioner, link]));
  for (const [name, ref] of Object.entries(refs)) {
    const link = links.get(name) ?? newLink(name, 'remains');
    const state = isOwed(link) ? link.state : 'in_step';
    links.set(name, isOpen ? { ...link, ref, wanted: true, holds: 'user', state } : { ...link, ref });
  }
  return [...links.values()];
}

export const onlyIds = (account: Account): Account => ({ ...account, scope: null, keys: {}, data: {} });

/**
 * Strips a link of its erased account's values. An owed undo of an update is dropped, since the delete makes it
 * needless.
 */
export function forgetValues(link: Link): Link {
  const { unsettled, state, lastError } = link;
  const undo = unsettled?.action === 'undo' ? unsettled : undefined;
  return {
    ...link,
    had: null,
    unsettled: undo?.previous ? null : undo ? { ...undo, account: onlyIds(undo.account) } : unsettled,
    lastError: state === 'refused' ? 'The provisioner refused' : lastError,
  };
}
