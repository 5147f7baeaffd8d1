// A saga's step waits for its place at the provisioner before it takes a link's turn or counts a try. So the wait holds up
// no sync, and never leaves in doubt whether a call was sent.
import { activityInfo, cancellationSignal } from '@temporalio/activity';
import type { Caller, Sender } from '../libs/provisioners/caller.ts';
import { withHeartbeat } from './heartbeat.ts';

/** After this the step fails, so that the operation and the Web UI show what it waits for. */
const PATIENCE_MS = 30_000;
/** A local activity holds up its workflow task, and a step that 0.1 or 0.2 scheduled has 15 s in all. */
const BRIEF_PATIENCE_MS = 500;
/** Well within the step's heartbeat timeout. */
const HEARTBEAT_MS = 4000;

export function inLine<Result>(caller: Caller, work: (place: Sender) => Promise<Result>): Promise<Result> {
  const { attempt, heartbeatTimeoutMs } = activityInfo();
  const rank = attempt > 1 ? 'retry' : 'first try';
  const patienceMs = heartbeatTimeoutMs ? PATIENCE_MS : BRIEF_PATIENCE_MS;
  return caller.inLine({ rank, patienceMs, signal: cancellationSignal() }, work);
}

/** For a step that may wait in line, or for a provisioner with a long `timeout`. */
export const keptAlive =
  <Args extends unknown[], Result>(step: (...args: Args) => Promise<Result>) =>
  (...args: Args) =>
    withHeartbeat(step(...args), HEARTBEAT_MS);
