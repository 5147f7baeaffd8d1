import { type Client, ScheduleAlreadyRunning, WorkflowFailedError } from '@temporalio/client';
import { WorkflowExecutionAlreadyStartedError, WorkflowNotFoundError } from '@temporalio/common';
import { Fault } from '../telemetry/fault.ts';

/** Long enough for a busy server, short enough to answer the request that is waiting. */
const CALL_TIMEOUT_MS = 5000;

const ANSWERS = [
  WorkflowExecutionAlreadyStartedError,
  WorkflowNotFoundError,
  WorkflowFailedError,
  ScheduleAlreadyRunning,
];

/** Gives a call a deadline, without which it would wait for ever, and makes a `Fault` of all but Temporal's answers. */
export async function callTemporal<T>(client: Client, call: () => Promise<T>, timeoutMs = CALL_TIMEOUT_MS) {
  try {
    return await client.withDeadline(Date.now() + timeoutMs, call);
  } catch (error) {
    if (!(error instanceof Error) || ANSWERS.some((answer) => error instanceof answer)) throw error;
    // Temporal is never given anything private, so its messages are safe to show.
    const { message } = error.cause instanceof Error ? error.cause : error;
    throw new Fault(`Temporal: ${message.replace(/\s+/g, ' ')}`);
  }
}
