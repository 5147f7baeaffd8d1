// Says which situation a listed user is in, or an account for which the listing had no user.
import type { ListedUser } from '../client/resources.ts';
import type { Account } from './account.ts';
import type { Situation } from './comparison.ts';
import type { Link } from './link.ts';

/** An account, with its link to the provisioner that is being compared. */
export interface ComparedAccount {
  state: 'open' | 'closed' | 'erased';
  account: Account;
  link: Pick<Link, 'holds' | 'ref'> | null;
  /**
   * A write or a sync is changing the account, or has changed it since the comparison began. The listing may be out of
   * date.
   */
  isBusy: boolean;
}

/** What Dibs knows about a listed user. */
export interface Evidence {
  user: ListedUser;
  /** The account that has the user's ref. */
  byRef?: ComparedAccount;
  /** The account that the user names, or that the operation which made the user was about. */
  byId?: ComparedAccount;
  /**
   * The open accounts that own one of the user's keys. `isProven` if both sides have verified that key, or `--match`
   * trusts its type.
   */
  byKey: (ComparedAccount & { isProven: boolean })[];
  /**
   * The operation that made the user is open or has only just ended, or an operation is taking one of the user's keys.
   */
  isBusy: boolean;
  /** Dibs has a record that the operation which made the user failed. */
  hasFailed: boolean;
  /**
   * `byRef` once owned all of the user's keys. After a closure a ref alone proves little, since a system may give it
   * out again.
   */
  hasFormerKeys: boolean;
}

export interface Verdict {
  /** `unlinked`: a caller has told Dibs to leave the account's user alone. */
  situation: Situation | 'linked' | 'unlinked' | 'passed_over';
  /** The accounts that the user belongs to, or may belong to. None of them counts as absent. */
  accounts: ComparedAccount[];
  note?: string;
}

/** The provisioner that is being compared. */
export interface Subject {
  name: string;
  belongs: (account: Account) => boolean;
}

const refOf = ({ account: { refs = {} } }: ComparedAccount, { name }: Subject) =>
  Object.hasOwn(refs, name) ? refs[name] : undefined;

export function judgeUser(evidence: Evidence, subject: Subject): Verdict {
  const { user, byRef, byId, byKey } = evidence;
  if (byRef?.state === 'open')
    return { situation: byRef.isBusy ? 'passed_over' : 'linked', accounts: [byRef] };
  const hasNoUser = (one: ComparedAccount) => refOf(one, subject) === undefined;
  const related = [byRef ?? [], byId ?? [], byKey].flat();
  if (evidence.isBusy || related.some(({ isBusy }) => isBusy)) {
    return { situation: 'passed_over', accounts: related.filter(hasNoUser) };
  }

  if (byId?.state === 'open') {
    if (!hasNoUser(byId)) return disputed([], 'It was made for an account that is linked to another user.');
    if (!subject.belongs(byId.account))
      return disputed([byId], 'It was made for an account that "when" leaves out.');
    // A provisioner need not give refs.
    return byId.link?.holds === 'user'
      ? { situation: 'linked', accounts: [byId] }
      : match([{ ...byId, isProven: true }]);
  }
  if (byId) return { situation: 'orphan', accounts: [byId], note: `Its account is ${byId.state}.` };
  if (evidence.hasFailed)
    return { situation: 'orphan', accounts: [], note: 'The operation that made it failed.' };
  if (byRef && user.accountId === undefined) {
    return evidence.hasFormerKeys
      ? { situation: 'orphan', accounts: [byRef], note: 'Its account is closed.' }
      : disputed([], 'A closed account had its ref, but not its keys.');
  }
  const candidates = byKey.filter((one) => hasNoUser(one) && subject.belongs(one.account));
  return candidates.length > 0 ? match(candidates) : { situation: 'stranger', accounts: [] };
}

const disputed = (accounts: ComparedAccount[], note: string): Verdict => ({
  situation: 'disputed',
  accounts,
  note,
});

function match(candidates: Evidence['byKey']): Verdict {
  const { isProven, link } = candidates[0] ?? {};
  const ids = candidates.map(({ account }) => account.id).sort();
  if (ids.length > 1) return disputed(candidates, `Its keys belong to several accounts: ${ids.join(', ')}.`);
  if (link?.holds === 'unlinked') return { situation: 'unlinked', accounts: candidates };
  if (!isProven) return disputed(candidates, UNPROVEN);
  return { situation: 'matched', accounts: candidates };
}

export const UNPROVEN = 'It shares a key with the account, but not one that both sides have verified.';

/**
 * Judges an open account that no listed user may belong to. If there was no listing, a linked user is taken to be
 * there.
 */
export function judgeAccount(
  compared: ComparedAccount,
  subject: Subject,
  wasListed: boolean,
): 'missing' | 'absent' | 'passed_over' | undefined {
  const holds = refOf(compared, subject) === undefined ? compared.link?.holds : 'user';
  if (holds === 'unlinked' || (holds === 'user' && !wasListed) || !subject.belongs(compared.account))
    return undefined;
  if (compared.isBusy) return 'passed_over';
  return holds === 'user' || holds === 'gone' ? 'missing' : 'absent';
}
