// What a request is decided to do, and the parts that several kinds of plan have in common.
import type { Config } from '../config/config.ts';
import { DEFAULT_RETAIN_LATEST, type KeyType } from '../config/key-type.ts';
import type { Account } from '../model/account.ts';
import type { Operation } from '../model/operation.ts';
import { refuseConflicts, refuseInvalid, type Outcome, type Violation } from '../model/outcome.ts';
import type { GivingUp, Plan } from '../model/plan.ts';
import type { Assessment } from './checker.ts';
import type { Draft } from './draft.ts';

/**
 * The answer, if no work is needed to know it. Otherwise the plan, with the conflicts (`busy`) that other operations
 * may yet clear.
 */
export type Decision =
  | Outcome
  | { kind: 'planned'; plan: Plan; busy: Violation[] }
  // An earlier request is doing this very work, or has done it.
  | { kind: 'begun'; operation: Operation };

export function refuseOrPlan({ broken, conflicts, onlyBusy }: Assessment, plan: Plan): Decision {
  if (broken.length > 0) return refuseInvalid([...broken, ...conflicts]);
  return onlyBusy ? { kind: 'planned', plan, busy: conflicts } : refuseConflicts(conflicts);
}

/** Replaces the types' `retain` for the keys that a write gives up. */
export interface Retaining {
  retainSeconds?: number;
}

export function taking({ wanted: keys }: Assessment, { override, reservation, proof }: Partial<Draft>) {
  return { keys, override, reservationId: reservation, verificationId: proof?.verificationId };
}

export function nextVersion(previous: Account, { keys, scope }: Assessment, data = previous.data): Account {
  // Another process's clock may be ahead of this one's.
  const updatedAt = new Date(Math.max(Date.now(), Date.parse(previous.updatedAt))).toISOString();
  return { ...previous, scope, keys, data, version: previous.version + 1, updatedAt };
}

export function givingUp(
  config: Config,
  types: string[],
  { retainSeconds }: Retaining,
  byDefault?: 'forever',
): GivingUp {
  const retain = retainSeconds === undefined ? byDefault : retainSeconds * 1000;
  const each = <T>(of: (type?: KeyType) => T) =>
    Object.fromEntries(types.map((name) => [name, of(config.keys.get(name))]));
  return {
    givenUp: each((type) => retain ?? type?.retain ?? 0),
    retainLatest: each((type) => type?.retainLatest ?? DEFAULT_RETAIN_LATEST),
  };
}
