import { startReceiver } from '../../support/receiver.ts';
import { TAG } from './commits.ts';

/** What a provisioner must hold of an account. */
export const valuesOf = ({ id, keys, data, suspended = false }) => ({ id, keys, data, suspended });

/**
 * A provisioner that keeps its side of the contract, and no more. It knows a repeat only by its `operationId`, and finds
 * a user only by its ref, so a create under a second id, or a ref that Dibs has lost, leaves a user too many.
 */
export async function startSystem(name, trials) {
  const receiver = await startReceiver();
  const undone = new Set();

  function apply(users, { action, operationId, account, previous }) {
    const ref = account.refs?.[name];
    if (action === 'undo') undone.add(operationId);
    else if (undone.has(operationId) || (account.data.refusedBy === name && action !== 'delete')) return 422;

    if (action === 'create') {
      users.set(operationId, valuesOf(account));
      return [201, { ref: operationId }];
    }
    if (action === 'delete') users.delete(ref);
    else if (!previous) users.delete(operationId);
    else if (users.has(ref)) users.set(ref, valuesOf(action === 'undo' ? previous : account));
    else return [200, { missing: true }];
    return 204;
  }

  receiver.answer = async (call) => {
    const trial = trials.get(TAG.exec(JSON.stringify(call))[0]);
    await trial.holding?.(name, call);
    const fault = trial.reach('call', `${call.action} at ${name}`);
    const answer = fault !== 'before' && apply(trial.users[name], call);
    return fault ? 500 : answer;
  };
  return receiver;
}
