import { isDeepStrictEqual } from 'node:util';
import { violation, type Account, type History, type ProvisionerCall, type Violation } from './history.ts';
import { indexBy } from './index-by.ts';
import { keysOf, nameOf, shapeOf } from './keys.ts';
import { isImport, lastReigns, type Ledger } from './ledger.ts';
import { compare } from './remains.ts';

export function* checkProvisioners(history: History, ledger: Ledger): Generator<Violation> {
  for (const name of history.provisioners ?? [undefined]) {
    const calls = history.provisioned.filter(({ provisioner }) => provisioner === name);
    yield* replay(`The provisioner ${name ?? ''}`.trim(), calls, ledger);
  }
  yield* checkOrder(history);
  yield* checkRefs(history, ledger);
}

/** A provisioner must never have held a key twice, and must end up as the feed does. */
function* replay(who: string, calls: ProvisionerCall[], ledger: Ledger): Generator<Violation> {
  const accounts = new Map<string, Account>();
  const holders = new Map<string, string>();
  const undoable = new Map<string, Account | undefined>();

  for (const { action, operationId, account } of calls) {
    if (action === 'undo' && !undoable.has(operationId)) continue;
    const next = { create: account, update: account, delete: undefined, undo: undoable.get(operationId) }[
      action
    ];
    if (action === 'undo') undoable.delete(operationId);
    else undoable.set(operationId, accounts.get(account.id));

    for (const key of keysOf(accounts.get(account.id))) holders.delete(shapeOf(key));
    for (const key of keysOf(next)) {
      const rival = holders.get(shapeOf(key)) ?? account.id;
      if (rival !== account.id)
        yield violation('two_owners', `${who} had ${nameOf(key)} for ${rival} and ${account.id}`);
      holders.set(shapeOf(key), account.id);
    }
    if (next) accounts.set(account.id, next);
    else accounts.delete(account.id);
  }

  // An import tells no provisioner.
  const done = ledger.entries.filter(({ event }) => event.type.startsWith('account.') && !isImport(event));
  const committed = new Set(done.map(({ event }) => event.data.operationId ?? ''));
  for (const id of undoable.keys()) {
    if (!committed.has(id)) yield violation('orphan', `${who} kept operation ${id}, which did not succeed`);
  }
  for (const id of committed) {
    if (!undoable.has(id)) yield violation('provisioner_behind', `${who} lacks operation ${id}`);
  }
  const expected = lastReigns(ledger).flatMap(({ entry, account }) => (isImport(entry.event) ? [] : account));
  // A call lacks the refs that are still to be given.
  const withoutRefs = (all: Account[]) => all.map((account) => ({ ...account, refs: undefined }));
  yield* compare(who, withoutRefs([...accounts.values()]), withoutRefs(expected), 'provisioner_behind');
}

/** After this long, Dibs goes past a provisioner that has not accepted an undo or a delete. */
const GOES_PAST_AFTER_MS = 30_000;

/** Provisioners are called first to last, and undone or deleted last to first while they answer. */
function* checkOrder({ provisioned, provisioners = [], followed }: History): Generator<Violation> {
  const closures = followed.filter(({ type }) => type === 'account.closed');
  const begunAt = new Map(closures.map(({ data, timestamp }) => [data.operationId, Date.parse(timestamp)]));
  const lastCalls = new Map<string, number>();
  for (const { action, operationId, provisioner = '', at = 0 } of provisioned) {
    if (!begunAt.has(operationId)) begunAt.set(operationId, at);
    const goesBack = action === 'undo' || action === 'delete';
    const rank = provisioners.indexOf(provisioner) * (goesBack ? -1 : 1);
    const id = `The ${action} of ${operationId}`;
    if (rank < (lastCalls.get(id) ?? -Infinity))
      yield violation('out_of_order', `${id} reached ${provisioner} late`);
    const mayOvertake = goesBack && at - (begunAt.get(operationId) ?? at) >= GOES_PAST_AFTER_MS;
    if (!mayOvertake) lastCalls.set(id, rank);
  }
}

/** Each version has the refs of the one before it, and those that its own operation was given. */
function* checkRefs({ provisioned }: History, { reigns }: Ledger): Generator<Violation> {
  const callsOf = indexBy(provisioned, ({ operationId }) => operationId);
  const refsOf = new Map<string, Record<string, string>>();
  for (const { account, entry } of reigns) {
    const refs = { ...refsOf.get(account.id) };
    for (const { provisioner = '', ref } of callsOf(entry.event.data.operationId))
      if (ref) refs[provisioner] = ref;
    refsOf.set(account.id, refs);
    if (!isDeepStrictEqual({ ...account.refs }, refs)) {
      yield violation(
        'applied_wrongly',
        `Version ${account.version} of ${account.id} lacks a ref that it was given`,
      );
    }
  }
}
