// Makes a provisioner of a directory. Updates and their undos are in directory-update.ts.
import type { ProvisionCall } from '../client/resources.ts';
import { titleOf } from '../config/provisioner.ts';
import { LATE, within } from '../telemetry/patience.ts';
import { taken } from './attributes.ts';
import { hasNothingToWrite, MISSING, undoUpdate, update } from './directory-update.ts';
import { DONE, findLinked, refused, type Directory } from './directory.ts';
import { nextPage } from './paging.ts';
import {
  afterWriting,
  BadSetUp,
  beforeWriting,
  CallFault,
  type Provisioned,
  type Provisioner,
} from './provisioner.ts';

/** How long an update with nothing to write waits to learn whether the user is still there. */
const LOOK_MS = 2000;

export function directoryProvisioner(name: string, open: (signal: AbortSignal) => Directory): Provisioner {
  const title = titleOf(name);
  const onlyLooks = (call: ProvisionCall) => hasNothingToWrite(open(AbortSignal.abort()), call);

  async function look(ref: string | undefined): Promise<Provisioned> {
    const looking = new AbortController();
    const user = await within(LOOK_MS, findLinked(open(looking.signal), ref)).catch(() => LATE);
    looking.abort();
    return user === undefined && ref !== undefined ? MISSING : DONE;
  }

  return {
    checkSetUp: (signal) => open(signal).check(true),
    onlyLooks,

    async send(call, signal, memory = {}) {
      const users = open(signal);
      const ref = call.account.refs?.[name];
      switch (call.action) {
        case 'create':
          return create(users, call, title);
        case 'update':
          return onlyLooks(call) ? look(ref) : update(users, ref, call, memory);
        case 'undo':
          return call.previous ? undoUpdate(users, ref, call, memory) : undoCreate(users, ref, call);
        case 'delete':
          return remove(users, ref);
      }
    },

    async find(ref, signal) {
      const users = open(signal);
      const user = await findLinked(users, ref);
      return user && users.describe(user);
    },

    async list(after, signal) {
      const users = open(signal);
      const page = await nextPage(title, after, (...where) => users.slice(...where));
      // If Dibs has lost its rights there, the system may show it an empty list.
      if (page.users.length === 0) await users.check();
      return { items: page.users.flatMap((user) => users.describe(user) ?? []), next: page.next };
    },
  };
}

async function create(users: Directory, call: ProvisionCall, title: string): Promise<Provisioned> {
  const { operationId: tag, account, secrets } = call;
  const changes = users.changes(undefined, account);
  // Some services answer a POST by handing over a user that they have, such as one with the same email.
  const handedOver = refused([taken('keys')]);

  async function findOwn(): Promise<Provisioned | undefined> {
    const [own] = await beforeWriting(users.findTagged(tag, account));
    if (!own) return undefined;
    if (users.predates?.(own, account.updatedAt)) return handedOver;
    if (account.suspended) await users.setAccess(own, account);
    return { kind: 'done', ref: own.id };
  }
  const earlier = await findOwn();
  if (earlier) return earlier;

  const made = await users.create(tag, { changes, password: secrets?.password }, account);
  // The duplicate may be an earlier try of this very call, which has only now landed.
  if (made.kind === 'refused') return (await findOwn()) ?? made;

  const user = made.ref === undefined ? undefined : await afterWriting(users.get(made.ref));
  if (!user) throw new CallFault(`${title} accepted a user, but does not show it`);
  if (users.predates?.(user, account.updatedAt)) return handedOver;
  if (users.tagOf(user) === tag) {
    // A service may enable every new user, whatever it was sent.
    if (account.suspended) await afterWriting(users.setAccess(user, account));
    return made;
  }

  const problem = `${title} drops ${users.tagName}, without which Dibs cannot tell its own users from others`;
  await users.delete(user).catch(() => {
    throw new CallFault(`${problem}. Delete the user that was last created there: Dibs could not`);
  });
  throw new BadSetUp(problem);
}

async function undoCreate(
  users: Directory,
  ref: string | undefined,
  { operationId: tag, account }: ProvisionCall,
) {
  // A search may lag behind a write. But the ref alone proves nothing: a restored account has the one of its former user.
  const known = ref === undefined ? undefined : await users.get(ref);
  const tagged = known && users.tagOf(known) === tag ? [known] : await users.findTagged(tag, account);
  // If Dibs has lost its rights there, the system may show it an empty list.
  if (tagged.length === 0) await users.check();
  for (const user of tagged) if (!users.predates?.(user, account.updatedAt)) await users.delete(user);
  return DONE;
}

async function remove(users: Directory, ref: string | undefined) {
  const user = await findLinked(users, ref);
  if (user) await users.delete(user);
  return DONE;
}
