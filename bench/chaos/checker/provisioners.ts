// Holds each provisioner's calls, one by one, against the feed.
import { successOf } from './answers.ts';
import { violation, type History, type ProvisionerCall, type Violation } from './history.ts';
import { indexBy } from './index-by.ts';
import { keysOf, nameOf, shapeOf } from './keys.ts';
import { isImport, isVersion, type Ledger } from './ledger.ts';
import { RECOVERY_MS } from './time.ts';
import { replayAll, type Replay } from './replay.ts';
import { belongs, ifLive } from './users.ts';

export function* checkProvisioners(history: History, ledger: Ledger): Generator<Violation> {
  for (const replay of replayAll(history)) {
    for (const check of [checkOwners, checkOperations, checkRefs]) {
      yield* check(replay, history, ledger);
    }
  }
  yield* checkOrder(history, ledger);
}

/** A call that a link sent. Its id is no operation's. */
const isSync = ({ settled: { operations } }: History, { operationId }: ProvisionerCall) =>
  operations !== undefined && !(operationId in operations);

/** A system that every write waits for never has a key twice, except while it catches up with one of the two accounts. */
function* checkOwners({ system, steps }: Replay, history: History, { abandoned }: Ledger) {
  if (system.optional || system.needs) return;
  const holders = new Map<string, Map<string, ProvisionerCall>>();
  // Dibs's time to deliver what was abandoned starts anew at each repair, but only while nothing has been delivered.
  const isOverdue = (call: ProvisionerCall, at: number, now: number) => {
    const outages = (call.at ?? 0) <= at ? (history.outages ?? []).filter(({ from }) => from <= now) : [];
    return now >= Math.max(at, ...outages.map(({ to }) => to)) + RECOVERY_MS;
  };
  const isCatchingUp = (call: ProvisionerCall, now = 0) =>
    isSync(history, call) ||
    abandoned.some(
      ({ accountId, at }) => accountId === call.account.id && at <= now && !isOverdue(call, at, now),
    );

  for (const { call, before, after } of steps.filter((step) => step.after !== step.before)) {
    const { id } = call.account;
    for (const key of keysOf(before?.account)) holders.get(shapeOf(key))?.delete(id);
    if (call.action === 'tamper') continue;
    for (const key of keysOf(ifLive(after)?.account)) {
      const rivals = holders.get(shapeOf(key)) ?? new Map<string, ProvisionerCall>();
      for (const [rival, last] of rivals) {
        if (rival === id || isCatchingUp(last, call.at) || isCatchingUp(call, call.at)) continue;
        yield violation('two_owners', `${system.name} had ${nameOf(key)} for ${rival} and ${id}`);
      }
      holders.set(shapeOf(key), rivals.set(id, call));
    }
  }
}

/** It keeps no operation that failed. If it is required, it has every one that succeeded and concerns it. */
function* checkOperations({ system, steps }: Replay, history: History, ledger: Ledger) {
  const { name, optional, needs, drifts } = system;
  const kept = new Map<string, ProvisionerCall>();
  for (const { call } of steps) {
    const { action, operationId, account } = call;
    if (action === 'undo') kept.delete(operationId);
    else if (action !== 'tamper' && !isSync(history, call)) kept.set(operationId, call);
    if ((action === 'create' || action === 'update') && !belongs(system, account)) {
      yield violation('orphan', `${name} was sent ${account.id}, which its "when" leaves out`);
    }
    if (optional && kept.has(operationId)) {
      yield violation('out_of_order', `Operation ${operationId} waited for ${name}, which is optional`);
    }
  }

  const wasAbandoned = (id: string) => ledger.abandoned.some(({ operationId }) => operationId === id);
  for (const { event, account } of ledger.entries) {
    const { operationId, accountId } = event.data;
    if (!operationId || !event.type.startsWith('account.')) continue;
    const has = kept.has(operationId);
    const concerns = isVersion(event)
      ? !account || belongs(system, account)
      : !needs && !wasAbandoned(operationId);
    // A sync may be about to create the user of an imported account.
    const isLeftToSync = drifts && ledger.reignsOf(accountId).some(({ entry }) => isImport(entry.event));
    if (!has && concerns && !optional && !isLeftToSync) {
      yield violation('provisioner_behind', `${name} lacks operation ${operationId}`);
    }
  }
  const succeeded = indexBy(history.settled.feed, ({ type, data }) =>
    type.startsWith('account.') ? data.operationId : undefined,
  );
  for (const [id, { action, account }] of kept) {
    // An erasure's delete takes the place of an undo that is still owed.
    const isErased = action === 'update' && wasAbandoned(id) && ledger.isErased(account.id);
    if (succeeded(id).length === 0 && !isErased) {
      yield violation('orphan', `${name} kept operation ${id}, which did not succeed`);
    }
  }
}

/** A write is answered with the ref of the user that it created or changed. */
function* checkRefs({ system, steps }: Replay, _: History, { entries }: Ledger) {
  const stepsIn = indexBy(steps, ({ call }) => call.operationId);
  for (const { event, askers } of entries.filter((entry) => isVersion(entry.event))) {
    const user = ifLive(stepsIn(event.data.operationId).at(-1)?.after);
    const told = askers.map(successOf)[0]?.body;
    if (user && told && told.refs?.[system.name] !== user.ref) {
      yield violation(
        'applied_wrongly',
        `Version ${told.version} of ${told.id} lacks its ref at ${system.name}`,
      );
    }
  }
}

/** After this long, Dibs goes past a provisioner that has not accepted an undo or a delete. */
const GOES_PAST_AFTER_MS = 30_000;

/** Provisioners are called first to last, and undone or deleted last to first while they answer. */
function* checkOrder(history: History, { abandoned }: Ledger): Generator<Violation> {
  const { provisioned, systems, settled } = history;
  const begunAt = new Map(
    Object.entries(settled.operations ?? {}).map(([id, { createdAt }]) => [id, createdAt]),
  );
  const abandonedAt = new Map(abandoned.map(({ operationId, at }) => [operationId, at]));
  const lastCalls = new Map<string, number>();
  for (const { action, operationId, provisioner, at = 0 } of provisioned) {
    // Each link goes at its own pace.
    if (action === 'tamper' || at >= (abandonedAt.get(operationId) ?? Infinity)) continue;
    const goesBack = action === 'undo' || action === 'delete';
    const rank = systems.findIndex(({ name }) => name === provisioner) * (goesBack ? -1 : 1);
    const id = `The ${action} of ${operationId}`;
    if (rank < (lastCalls.get(id) ?? -Infinity))
      yield violation('out_of_order', `${id} reached ${provisioner} late`);
    const mayOvertake = goesBack && at - (begunAt.get(operationId) ?? at) >= GOES_PAST_AFTER_MS;
    if (!mayOvertake) lastCalls.set(id, rank);
  }
}
