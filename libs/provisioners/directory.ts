// What Keycloak and SCIM have in common. Neither takes an id from its caller or keeps a record of calls. So a new user is
// tagged with the operation that creates it, and only that tag, or later the ref, ever makes a user the account's.
import type { Account, ListedUser } from '../client/resources.ts';
import type { Violation } from '../model/outcome.ts';
import type { Change, Value } from './attributes.ts';
import type { Slice } from './paging.ts';
import type { Provisioned } from './provisioner.ts';

export interface Write {
  changes: Change[];
  password?: string;
  /** The user's `passwordStamp` before the operation's first try. */
  passwordStamp?: string;
  /** The values are to replace whatever the user has, which need not be each change's `from`. */
  overwrite?: boolean;
}

export interface User {
  id: string;
}

/** A system of users, for the span of one call. A write that is refused has changed nothing. */
export interface Directory<Own extends User = User> {
  /** Where the tag is kept, as an operator knows it. */
  tagName: string;
  changes(before: Account | undefined, after: Account, all?: boolean): Change[];
  tagOf(user: Own): string | undefined;
  /** What the user has in the place that this change writes to. */
  valueOf(user: Own, change: Change): Value | undefined;
  /** Whether the user is known to have been there before this time. */
  predates?(user: Own, time: string): boolean;
  /** Returns nothing for a user that is no person's, or that Dibs has deleted. */
  describe(user: Own): ListedUser | undefined;

  /** Changes nothing. Throws `BadSetUp` for whatever would keep the other methods from working. */
  check(atStart?: boolean): Promise<void>;
  /** The users that the operation made of this account. Throws rather than answer "none" if the system cannot tell. */
  findTagged(tag: string, account: Account): Promise<Own[]>;
  get(id: string): Promise<Own | undefined>;
  slice(offset: number, count: number, cursor?: string): Promise<Slice<Own>>;
  /** Text that changes whenever the user's password does. */
  passwordStamp?(user: Own): Promise<string>;

  create(tag: string, write: Write, account: Account): Promise<Provisioned>;
  update(user: Own, write: Write): Promise<Provisioned>;
  /** Enables or disables the user as the account says, and returns the user as it then is. */
  setAccess(user: Own, account: Account): Promise<Own>;
  delete(user: Own): Promise<void>;
}

export const DONE: Provisioned = { kind: 'done' };

export const refused = (errors: Violation[], status?: number): Provisioned => ({
  kind: 'refused',
  errors,
  status,
});

/** Returns nothing only if the user is known not to be there. */
export async function findLinked(users: Directory, ref: string | undefined): Promise<User | undefined> {
  // In a URL, these would lead to another resource.
  if (ref === undefined || /^\.{0,2}$/.test(ref)) return undefined;
  const user = await users.get(ref);
  // A wrong address answers 404 too.
  if (!user) await users.check();
  return user;
}
