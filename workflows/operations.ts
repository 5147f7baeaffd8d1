import { ApplicationFailure, CancellationScope, isCancellation } from '@temporalio/workflow';
import { UNDONE, type Failure, type OperationInput, type OperationResult } from './contract.ts';
import { failsWhenUndone } from './earlier-releases.ts';
import { takeKeys } from './keys.ts';
import { startMail } from './mail.ts';
import { deleteAtProvisioners, provision, undoAtProvisioners } from './provisioners.ts';
import { step, title } from './steps.ts';

export function createAccount(input: OperationInput): Promise<OperationResult> {
  return allOrNothing(input, [takeKeys, provision, commit('Create the account')]);
}

export function changeAccount(input: OperationInput): Promise<OperationResult> {
  return allOrNothing(input, [takeKeys, provision, commit('Change the account')]);
}

export function createReservation(input: OperationInput): Promise<OperationResult> {
  return allOrNothing(input, [takeKeys, commit('Create the reservation')]);
}

export async function startVerification(input: OperationInput): Promise<OperationResult> {
  const result = await allOrNothing(input, [takeKeys, commit('Record the attempt')]);
  if (result.status === 'succeeded') await startMail(input.operationId);
  return result;
}

/** Closing only goes forward, so it ignores cancellation. */
export function closeAccount({ operationId }: OperationInput): Promise<OperationResult> {
  return CancellationScope.nonCancellable(async () => {
    const closure = await step('Close the account', (run) => run.close(operationId));
    if (closure === 'stopped') return compensate(operationId, { reason: 'cancelled' });
    if (closure === 'tell_provisioner') await deleteAtProvisioners(operationId);
    await step('Let the keys go', (run) => run.letKeysGo(operationId));
    return { status: 'succeeded' };
  });
}

/** Takes over an operation whose run was terminated, lost or never started. */
export function recoverOperation(operationId: string): Promise<OperationResult> {
  return CancellationScope.nonCancellable(async () => {
    const way = await step('Take over the operation', (run) => run.takeOver(operationId));
    return way === 'forward'
      ? closeAccount({ operationId, keys: [] })
      : compensate(operationId, { reason: 'cancelled' });
  });
}

type Stage = (input: OperationInput) => Promise<Failure | undefined>;

async function allOrNothing(input: OperationInput, stages: Stage[]): Promise<OperationResult> {
  let failure: Failure | undefined;
  try {
    for (const stage of stages) failure ??= await stage(input);
  } catch (error) {
    if (!isCancellation(error)) throw error;
    return compensate(input.operationId, { reason: 'cancelled' }, error as Error);
  }
  return failure ? compensate(input.operationId, failure) : { status: 'succeeded' };
}

function commit(summary: string): Stage {
  return ({ operationId }) => step(summary, (run) => run.commit(operationId));
}

/**
 * Undoes an operation. Its row says what there is to undo, since each step notes itself there before it acts. The keys
 * are released last, so that no provisioner still has a key when Dibs gives it to another account.
 */
function compensate(operationId: string, failure: Failure, cancellation?: Error): Promise<OperationResult> {
  return CancellationScope.nonCancellable(async () => {
    const reached = await step('Stop the operation', (run) => run.stop(operationId, failure));
    // A cancellation that comes after the commit is too late.
    if (reached === 'succeeded') return { status: 'succeeded' };
    if (reached === 'provisioner') await undoAtProvisioners(operationId);
    await step('Release the keys', (run) => run.releaseKeys(operationId));
    if (reached === 'forgotten') return { status: 'failed', failure };

    // Asked before the cancellation is thrown, so that a cancelled run gets the patch's label too.
    const endsAsFailed = failsWhenUndone(failure);
    if (cancellation) throw cancellation;
    if (endsAsFailed) throw undone(failure);
    return { status: 'failed', failure };
  });
}

/** The error that an undone operation's run fails with. It is benign, so that the SDK counts no failure. */
function undone(failure: Failure): ApplicationFailure {
  const message = `${UNDONE}: ${causeOf(failure)}`;
  const options = { message, type: failure.reason, details: [failure], category: 'BENIGN' as const };
  return Object.assign(ApplicationFailure.create({ ...options, nonRetryable: true }), { stack: '' });
}

function causeOf(failure: Failure): string {
  switch (failure.reason) {
    case 'conflict':
      return `${failure.field} is ${failure.code}`;
    case 'provision_refused':
      return `${title(failure.provisioner)} refused`;
    case 'provision_failed':
      return `${title(failure.provisioner)} did not agree in time`;
    case 'cancelled':
      return 'it was cancelled or interrupted';
  }
}
