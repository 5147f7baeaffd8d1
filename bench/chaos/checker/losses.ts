// The ways in which a call can cost a provisioner a user that it should have kept.
import { firstSentAt } from './answers.ts';
import { violation, type History, type ProvisionerCall, type Violation } from './history.ts';
import { indexBy } from './index-by.ts';
import { replayAll, type Replay } from './replay.ts';
import type { User } from './users.ts';

export function* checkLosses(history: History): Generator<Violation> {
  for (const replay of replayAll(history)) {
    yield* checkAddresses(replay, history);
    yield* checkRemovals(replay, history);
  }
}

/** From Dibs's last look at a ref until the call arrives, unless a fault holds it up. */
const ON_ITS_WAY_MS = 2000;

/** No call has a ref that the system had given to another account before the call set out. */
function* checkAddresses({ system, steps }: Replay, { outages = [] }: History) {
  for (const { call, addressee } of steps) {
    const { action, account, at = 0, arrivedAt = at } = call;
    if (!addressee || addressee.account.id === account.id || action === 'undo') continue;
    const givenAt = addressee.madeBy.at ?? 0;
    const wasHeldUp = outages.some(({ from, to }) => from <= givenAt + ON_ITS_WAY_MS && arrivedAt <= to);
    if (arrivedAt - givenAt > ON_ITS_WAY_MS && !wasHeldUp) {
      const detail = `The ${action} of ${account.id} at ${system.name} had the ref of ${addressee.account.id}`;
      yield violation('user_lost', detail);
    }
  }
}

/** A row that a system would keep goes only by an erasure, and no user goes missing unless the run has removed it. */
function* checkRemovals({ system, steps, stepsOf }: Replay, { writes, settled }: History) {
  const erasuresOf = indexBy(writes, ({ intent }) =>
    intent.kind === 'erase' || intent.erase ? intent.accountId : [],
  );
  const isFirstUndone = (user: User, { action }: ProvisionerCall) =>
    action === 'undo' && !steps.find(({ call }) => call === user.madeBy)?.before;
  for (const { call, before, after } of system.marks ? steps : []) {
    const { action, account, at = Infinity } = call;
    if (!before || after || isFirstUndone(before, call)) continue;
    if (!erasuresOf(account.id).some((write) => firstSentAt(write) <= at)) {
      yield violation(
        'user_lost',
        `The ${action} of ${call.operationId} erased ${account.id} at ${system.name}`,
      );
    }
  }
  for (const { type, data } of settled.feed) {
    if (type !== 'link.missing' || data.provisioner !== system.name) continue;
    if (!stepsOf(data.accountId).some(({ call }) => call.action === 'tamper' && call.erase)) {
      yield violation('user_lost', `The user of ${data.accountId} at ${system.name} was reported missing`);
    }
  }
}
