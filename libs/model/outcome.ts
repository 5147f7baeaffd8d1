import { z } from 'zod';
import type { ConflictCode, Failure } from '../../workflows/contract.ts';
import { titleOf } from '../config/provisioner.ts';
import type { Account, Reservation } from './account.ts';

/** One broken rule. */
export const violationSchema = z
  .object({ field: z.string(), code: z.string(), message: z.string() })
  .meta({ id: 'Violation' });
export type Violation = z.output<typeof violationSchema>;

export interface Refusal {
  kind: 'refused';
  reason:
    | 'bad_request'
    | 'conflict'
    | 'invalid'
    | 'not_found'
    | 'gone'
    | 'precondition_failed'
    | 'idempotency_key_reused'
    | 'wrong_code'
    | 'provision_refused'
    | 'provision_failed'
    | 'cancelled'
    | 'service_unavailable';
  detail: string;
  errors: Violation[];
}

/** How a write ended. Outcomes are stored, so their shapes can be added to but not changed. */
export type Outcome =
  | { kind: 'created' | 'changed'; account: Account }
  // `held` is read anew for each answer, and never stored: the values would outlive the reservation.
  | {
      kind: 'reserved' | 'extended';
      id: string;
      expiresAt: string;
      held?: Pick<Reservation, 'scope' | 'keys'>;
    }
  | { kind: 'verifying'; id: string; expiresAt: string }
  // `id` is that of the comparison which the write has started.
  | { kind: 'done'; id?: string }
  | Refusal;

export function refuse(reason: Refusal['reason'], detail: string, errors: Violation[] = []): Refusal {
  return { kind: 'refused', reason, detail, errors };
}

export const NO_SUCH_ACCOUNT = refuse('not_found', 'No open account has this id.');

export const NO_SUCH_CASE = refuse('not_found', 'No open case has this id. It may have been resolved.');

export const STALE = refuse(
  'precondition_failed',
  'The account has changed. Read it again, and send its new ETag.',
);

const CONFLICT_MESSAGES: Record<ConflictCode, string> = {
  taken: 'This is already taken. Choose another.',
  pending: 'This is reserved, or in use by a request that has not finished. Try again shortly.',
  retained: 'This was recently given up, and is not available yet. Choose another.',
  similar: 'This is too similar to one that is taken. Choose another.',
};

export const isConflict = ({ code }: Violation) => Object.hasOwn(CONFLICT_MESSAGES, code);

export function conflict(field: string, code: ConflictCode): Violation {
  return { field, code, message: CONFLICT_MESSAGES[code] };
}

export function refuseConflicts(errors: Violation[]): Refusal {
  return refuse('conflict', `Not available: ${errors.map(({ field }) => field).join(', ')}.`, errors);
}

export function refuseInvalid(errors: Violation[]): Refusal {
  const fields = new Set(errors.map(({ field }) => field));
  return refuse('invalid', `Correct these and try again: ${[...fields].join(', ')}.`, errors);
}

/** True if the same request may yet succeed, which is why such a refusal is not remembered. */
export function isProvisional({ reason, errors }: Refusal): boolean {
  return (
    reason === 'service_unavailable' || (reason === 'conflict' && errors.some((e) => e.code === 'pending'))
  );
}

/** `errors` are a provisioner's own reasons, which a `Failure` cannot carry through Temporal. */
export function refusalFor(failure: Failure, errors?: Violation[]): Refusal {
  switch (failure.reason) {
    case 'conflict':
      return refuseConflicts([conflict(failure.field, failure.code)]);
    case 'provision_refused': {
      const how = failure.status ? ` with HTTP ${failure.status}` : '';
      const detail = `${titleOf(failure.provisioner)} refused${how}. Nothing was changed.`;
      return refuse(failure.reason, detail, errors);
    }
    case 'provision_failed':
      return refuse(
        failure.reason,
        `${titleOf(failure.provisioner)} did not agree in time. The request was undone.`,
      );
    case 'cancelled':
      return refuse(failure.reason, 'The operation was cancelled or interrupted, and has been undone.');
  }
}
