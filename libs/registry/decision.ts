import type { Operation } from '../model/operation.ts';
import { refuseConflicts, refuseInvalid, type Outcome, type Violation } from '../model/outcome.ts';
import type { Plan } from '../model/plan.ts';
import type { Findings } from './checker.ts';

/** The answer, if no work is needed to know it. Otherwise the plan, and the operations in flight that are in its way. */
export type Decision =
  | Outcome
  | { kind: 'planned'; plan: Plan; busy: Violation[] }
  // An earlier request is doing this very work, or has done it.
  | { kind: 'begun'; operation: Operation };

export function decide({ broken, conflicts, onlyBusy }: Findings, plan: Plan): Decision {
  if (broken.length > 0) return refuseInvalid([...broken, ...conflicts]);
  return onlyBusy ? { kind: 'planned', plan, busy: conflicts } : refuseConflicts(conflicts);
}
