import type { Idempotency, Operation } from '../model/operation.ts';
import type { Outcome } from '../model/outcome.ts';

export const DEFAULT_WAIT_MS = 10_000;

/** What a write needs to know of whoever asked for it. */
export interface WriteRequest {
  idempotency?: Idempotency;
  /** The name of its API key. */
  actor?: string;
  /** The trace that the operation's steps join. */
  traceparent?: string;
  /** When to stop waiting for the outcome, and answer `unfinished`. */
  deadline: number;
  /** True once the caller has hung up. */
  hasHungUp(): boolean;
  /** Ties the request's log line to its operation. */
  noteOperation(id: string): void;
}

export type Answer = Outcome | { kind: 'unfinished'; operation: Operation };
