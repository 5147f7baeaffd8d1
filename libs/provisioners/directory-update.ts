// An update of a directory's user, and its undo.
import { z } from 'zod';
import type { ProvisionCall } from '../client/resources.ts';
import { badPassword, type Change, type Value } from './attributes.ts';
import { DONE, findLinked, refused, type Directory, type User } from './directory.ts';
import { afterWriting, beforeWriting, type Memory, type Provisioned } from './provisioner.ts';

export const MISSING: Provisioned = { kind: 'done', missing: true };

/** What the user had before the operation's first write. */
const memoSchema = z.object({
  values: z.record(z.string(), z.union([z.string(), z.number(), z.boolean(), z.null()])),
  passwordStamp: z.string().optional(),
});

/**
 * Whether an update enables or disables the user. A user that somebody else has disabled stays so, unless the account
 * is being reinstated or repaired.
 */
const setsAccess = ({ account, previous, overwrite }: ProvisionCall) =>
  [account.suspended, previous?.suspended, overwrite].includes(true);

export const hasNothingToWrite = (users: Directory, call: ProvisionCall) =>
  call.action === 'update' &&
  !setsAccess(call) &&
  call.secrets?.password === undefined &&
  users.changes(call.previous, call.account).length === 0;

export async function update(users: Directory, ref: string | undefined, call: ProvisionCall, memory: Memory) {
  const { account, previous, overwrite } = call;
  const password = call.secrets?.password;
  const found = await beforeWriting(findLinked(users, ref));
  if (!found || !users.describe(found)) {
    if (password === undefined) return ref === undefined ? DONE : MISSING;
    return refused([badPassword('This account has no user to give a password to.', 'no_user')]);
  }

  async function write(user: User): Promise<Provisioned> {
    const changes = users.changes(previous, account, overwrite);
    if (changes.length === 0 && password === undefined) return DONE;
    const memo = memoSchema.safeParse(memory.memo).data ?? (await beforeWriting(remember(user)));
    return users.update(user, { changes, password, passwordStamp: memo.passwordStamp, overwrite });
  }

  async function remember(user: User): Promise<z.output<typeof memoSchema>> {
    const mapped = users.changes(previous, account, true);
    const values = Object.fromEntries(mapped.map((one) => [one.attribute, users.valueOf(user, one) ?? null]));
    const passwordStamp = password === undefined ? undefined : await users.passwordStamp?.(user);
    await memory.remember?.({ values, passwordStamp });
    return { values, passwordStamp };
  }

  // Access has a write of its own, so that a refused attribute cannot keep a suspended person logged in.
  return setsAccess(call) ? afterWriting(write(await users.setAccess(found, account))) : write(found);
}

export async function undoUpdate(
  users: Directory,
  ref: string | undefined,
  call: ProvisionCall,
  { memo }: Memory,
) {
  const { account, previous } = call;
  const written = users.changes(previous, account, call.overwrite);
  if (written.length === 0 && !account.suspended) return DONE;
  const found = await beforeWriting(findLinked(users, ref));
  if (!found || !users.describe(found)) return DONE;
  const user = account.suspended ? await users.setAccess(found, account) : found;

  const mapped = users.changes(previous, account, true);
  // With no memo, the update wrote nothing, or it came from a release that kept none.
  const had =
    memoSchema.safeParse(memo).data?.values ??
    Object.fromEntries(mapped.map((one) => [one.attribute, one.from]));
  const before = ({ attribute, from }: Change) => (attribute in had ? (had[attribute] ?? undefined) : from);
  const shows = (change: Change, value?: Value) => isAlike(users.valueOf(user, change), value);

  function isToPutBack(change: Change): boolean {
    const subject = mapped.find(({ attribute }) => attribute === change.about);
    if (!subject) return shows(change, change.to) && users.valueOf(user, change) !== before(change);
    // `emailVerified` is put back together with its address, and never onto another address.
    if (written.some(({ attribute }) => attribute === change.about) && isToPutBack(subject)) return true;
    return shows(subject, before(subject)) && shows(change, change.to);
  }
  const changes = written.filter(isToPutBack).map((one) => ({ ...one, from: one.to, to: before(one) }));
  return changes.length > 0 ? users.update(user, { changes }) : DONE;
}

/** A system may keep a value in another form than it was sent in: in lower case, as text, or a phone number with dashes. */
function isAlike(one?: Value, other?: Value): boolean {
  const plain = (value: Value = '') =>
    String(value)
      .normalize('NFKC')
      .toLowerCase()
      .replace(/^tel:|[\s()-]/g, '');
  return plain(one) === plain(other);
}
