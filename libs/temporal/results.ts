// A run that started eagerly works in this process, so its last step can hand over the result directly. That spares
// Temporal a long poll and a read of the history for every run.
import type { Client } from '@temporalio/client';
import { callTemporal } from './call.ts';

/** A healthy run has announced its result by now. One that has not may have failed, or moved to another worker. */
const LISTEN_MS = 2000;

const listeners = new Map<string, (heard: { result: unknown }) => void>();

/**
 * Called by the step that settles a run's result, once its transaction has committed. The run itself closes a moment
 * later.
 */
export function announceResult(runId: string, result: unknown): void {
  listeners.get(runId)?.({ result });
}

interface Awaitable<Result> {
  result(): Promise<Result>;
  eagerlyStarted?: boolean;
  firstExecutionRunId?: string;
}

export async function awaitResult<Result>(
  client: Client,
  run: Awaitable<Result>,
  timeoutMs: number,
): Promise<Result> {
  const endsAt = Date.now() + timeoutMs;
  const runId = run.eagerlyStarted ? run.firstExecutionRunId : undefined;
  const heard = runId ? await listen(runId, Math.min(LISTEN_MS, timeoutMs / 2)) : undefined;
  return heard ? (heard.result as Result) : callTemporal(client, () => run.result(), endsAt - Date.now());
}

function listen(runId: string, ms: number): Promise<{ result: unknown } | undefined> {
  return new Promise((resolve) => {
    const end = (heard?: { result: unknown }) => {
      clearTimeout(timer);
      listeners.delete(runId);
      resolve(heard);
    };
    const timer = setTimeout(end, ms);
    listeners.set(runId, end);
  });
}
