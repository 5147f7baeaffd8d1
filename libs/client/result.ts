import type { Operation, Violation } from './resources.ts';

export const CONFLICT_CODES = ['taken', 'pending', 'retained', 'similar'] as const;
export type ConflictCode = (typeof CONFLICT_CODES)[number];

export type RefusalCode =
  | 'conflict'
  | 'invalid'
  | 'not_found'
  | 'gone'
  | 'precondition_failed'
  | 'idempotency_key_reused'
  | 'provision_refused'
  | 'provision_failed'
  | 'cancelled'
  | 'wrong_code'
  | 'bad_request'
  | 'payload_too_large';

/** An error as the API sends it. */
export interface Problem {
  status: number;
  code: string;
  detail: string;
  errors: Violation[];
}

/** The write did nothing, and never will. */
export type Refusal = { ok: false; status: number; detail: string } & (
  | { code: 'conflict'; errors: Violation<ConflictCode>[] }
  | { code: Exclude<RefusalCode, 'conflict'>; errors: Violation[] }
);

/** How a write ended. */
export type Result<Value = undefined> = { ok: true; value: Value } | Refusal;

/** What is known of a call that got no final answer. */
export interface Progress {
  /** The last error that Dibs answered. */
  problem?: Problem;
  /** The write's operation, if Dibs said that it was still running. */
  operation?: Operation;
  /** Repeat the write with this key to learn its outcome. */
  idempotencyKey?: string;
  cause?: unknown;
}

/** A read failed, or a write got no final answer. Such a write may have happened, or may yet. */
export class DibsError extends Error {
  override readonly name = 'DibsError';
  readonly problem: Problem | undefined;
  readonly operation: Operation | undefined;
  /** Repeat the write with this key to learn its outcome. */
  readonly idempotencyKey: string | undefined;

  constructor(message: string, { problem, operation, idempotencyKey, cause }: Progress = {}) {
    super(message, cause === undefined ? undefined : { cause });
    this.problem = problem;
    this.operation = operation;
    this.idempotencyKey = idempotencyKey;
  }
}
