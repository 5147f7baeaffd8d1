import { CancellationScope, startChild } from '@temporalio/workflow';
import { mailWorkflowId, type Mailed } from './contract.ts';
import { durable } from './steps.ts';

/**
 * A try that times out could send the mail twice, so it may take longer than the mailer waits for a server. The
 * heartbeat still shows a dead worker within a minute.
 */
const TIMEOUTS = { startToCloseTimeout: '15m', heartbeatTimeout: '1m' } as const;

/** Retried until the mail is taken or the verification ends. */
export function mailCode(operationId: string): Promise<Mailed> {
  return durable('Send the mail', TIMEOUTS).sendMail(operationId);
}

/** The mail outlives its parent, so that a mail server's outage does not keep a key's workflow ID in use. */
export async function startMail(operationId: string): Promise<void> {
  await CancellationScope.nonCancellable(() =>
    startChild(mailCode, {
      args: [operationId],
      workflowId: mailWorkflowId(operationId),
      staticSummary: 'Mail a verification code',
      parentClosePolicy: 'ABANDON',
    }),
  );
}
