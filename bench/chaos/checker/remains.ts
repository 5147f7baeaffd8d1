import { isDeepStrictEqual } from 'node:util';
import { violation, type Account, type History, type Violation } from './history.ts';
import { collide, keysOf, nameOf, owns } from './keys.ts';
import { openAccounts, type Ledger } from './ledger.ts';

/** The API must end up with the accounts that the feed describes, and nothing else may hold a key. */
export function* checkRemains({ settled, followed, crashed }: History, ledger: Ledger): Generator<Violation> {
  const { accounts, keys, feed } = settled;
  yield* compare('The API', accounts, ledger, 'write_lost');

  for (const key of keys) {
    const owners = accounts.filter((account) => keysOf(account).some((own) => collide(own, key)));
    if (owners.length > 1)
      yield violation('two_owners', `The API lists ${owners.length} owners of ${nameOf(key)}`);
    const expected = owners[0] && (owns(owners[0], key) ? 'taken' : 'similar');
    if (key.refusal === expected) continue;
    const detail = `${nameOf(key)} is ${key.refusal ?? 'free'}, and should be ${expected ?? 'free'}`;
    yield violation(expected ? 'untrue_answer' : 'still_blocked', detail);
  }
  for (const id of settled.pendingOperations) yield violation('still_blocked', `Operation ${id} is pending`);
  for (const id of settled.openWorkflows) yield violation('still_blocked', `Workflow ${id} is running`);
  for (const name of crashed) yield violation('crash', `${name} ended by itself`);

  if (!isDeepStrictEqual(followed, feed)) {
    const at = feed.find((event, index) => !isDeepStrictEqual(event, followed[index]))?.id ?? 'the end';
    yield violation('feed_differs', `A poller saw another feed than a later reader, from event ${at}`);
  }
}

/** Replays what the provisioner applied. It must never have held a key twice, and must end up as the feed does. */
export function* checkProvisioner({ provisioned }: History, ledger: Ledger): Generator<Violation> {
  const accounts = new Map<string, Account>();
  const undoable = new Map<string, Account | undefined>();

  for (const { action, operationId, account } of provisioned) {
    if (action === 'undo' && !undoable.has(operationId)) continue;
    const next = { create: account, update: account, delete: undefined, undo: undoable.get(operationId) }[
      action
    ];
    if (action === 'undo') undoable.delete(operationId);
    else undoable.set(operationId, accounts.get(account.id));

    accounts.delete(account.id);
    for (const key of keysOf(next)) {
      const rival = [...accounts.values()].find((other) => keysOf(other).some((own) => collide(own, key)));
      if (rival)
        yield violation('two_owners', `The provisioner had ${nameOf(key)} for ${rival.id} and ${account.id}`);
    }
    if (next) accounts.set(account.id, next);
  }

  const done = ledger.entries.filter(({ event }) => event.type.startsWith('account.'));
  const committed = new Set(done.map(({ event }) => event.data.operationId ?? ''));
  for (const id of undoable.keys()) {
    if (!committed.has(id))
      yield violation('orphan', `The provisioner kept operation ${id}, which did not succeed`);
  }
  for (const id of committed) {
    if (!undoable.has(id)) yield violation('provisioner_behind', `The provisioner lacks operation ${id}`);
  }
  yield* compare('The provisioner', [...accounts.values()], ledger, 'provisioner_behind');
}

function* compare(who: string, found: Account[], ledger: Ledger, ifBehind: Violation['kind']) {
  const expected = openAccounts(ledger);
  for (const account of expected) {
    if (found.some((other) => isDeepStrictEqual(other, account))) continue;
    yield violation(ifBehind, `${who} lacks version ${account.version} of ${account.id}`);
  }
  for (const { id } of found) {
    if (!expected.some((account) => account.id === id))
      yield violation('orphan', `${who} has a stray account ${id}`);
  }
}
