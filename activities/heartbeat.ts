import { heartbeat } from '@temporalio/activity';

/** Work that is over sooner sends none, and Temporal Cloud bills each. */
const HEARTBEAT_MS = 15_000;

/** Tells Temporal that this worker is alive, for as long as slow work takes. */
export function withHeartbeat<T>(work: Promise<T>, everyMs = HEARTBEAT_MS): Promise<T> {
  const timer = setInterval(heartbeat, everyMs);
  return work.finally(() => clearInterval(timer));
}
