// A run that began under an earlier release must take the steps that its history has. Each question here is a patch:
// a new run gets today's answer, and a run that is replayed gets the answer that it had then.
import { patched } from '@temporalio/workflow';
import type { Failure } from './contract.ts';
import { atProvisioner, title, unlessGivenUp } from './steps.ts';

/** Version 0.1 has one step for all provisioners, which names none of them. */
export const isRunOf01 = () => !patched('step-for-each-provisioner');

export const stepsOf01 = {
  provision(operationId: string, giveUpAfterMs: number) {
    const run = atProvisioner(`Call ${title()}`, { scheduleToCloseTimeout: giveUpAfterMs });
    return unlessGivenUp(run.provision(operationId));
  },
  async undo(operationId: string) {
    await atProvisioner(`Undo at ${title()}`).undoAtProvisioner(operationId);
  },
  async delete(operationId: string) {
    await atProvisioner(`Delete at ${title()}`).deleteAtProvisioner(operationId);
  },
};

/** Earlier runs wait for each provisioner's undo or delete, however long it takes, before they call the next. */
export const goesPastStuckProvisioner = () => patched('go-past');

/**
 * Earlier runs of an undone operation complete, with the failure as their result. The patch is named for the cause,
 * because the Web UI can list and filter by patches in any namespace.
 */
export const failsWhenUndone = ({ reason }: Failure) => patched(`undone:${reason}`);

/** A delivery of version 0.1 goes on to its next batch, even if a newer worker's step says why it should stop. */
export const failsWhenNotDelivered = () => patched('not-delivered');

/** Earlier cleanups have a step for each job, and no step that does them all. */
export const beginsWithSweep = () => patched('sweep');

/** The cleanups of versions 0.1 and 0.2 have no step for grace periods. */
export const closesDueAccounts = () => patched('grace');
