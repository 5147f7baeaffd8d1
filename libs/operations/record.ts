import { randomUUID } from 'node:crypto';
import type { KeyWorkflow } from '../../workflows/contract.ts';
import type { Config } from '../config/config.ts';
import { callsProvisioners } from '../model/calls.ts';
import type { Operation } from '../model/operation.ts';
import { refuse, type Outcome, type Refusal } from '../model/outcome.ts';
import { givenRefs, versionBefore, type Plan } from '../model/plan.ts';
import { findOpenAccount, lockVersion } from '../store/accounts.ts';
import type { Database, Transaction, TransactionOptions } from '../store/database.ts';
import { assertCurrentRules } from '../store/key-types.ts';
import { saveTraceparent } from '../store/operation-states.ts';
import {
  countAccountOperations,
  insertOperation,
  lockOperationCount,
  rememberOutcome,
} from '../store/operations.ts';
import { findRefUsers, lockRefs } from '../store/refs.ts';
import { keepVerification } from '../store/verifications.ts';
import type { WriteRequest } from './request.ts';
import type { Services } from './services.ts';
import { workflowIdOf } from './start.ts';

/** `unacknowledged`: the COMMIT went unanswered, so the record may or may not exist. */
interface Recorded {
  kind: 'recorded' | 'unacknowledged';
  operation: Operation;
}

/**
 * Another request came first: it is writing to the account or has changed it, has ended the verification, or has this
 * Idempotency-Key.
 */
const OVERTAKEN = { kind: 'overtaken' } as const;

type Recording = Recorded | typeof OVERTAKEN | Refusal;

const PILED_UP = refuse(
  'service_unavailable',
  'Too many writes are waiting for a provisioner. Try again when it has caught up.',
);

/** Stores a plan as an open operation. */
export function recordPlan(
  { db, config }: Services,
  plan: Plan,
  keys: KeyWorkflow[],
  { idempotency, actor, traceparent }: WriteRequest,
) {
  const id = randomUUID();
  const workflowId = workflowIdOf(id, keys);
  const work = async (tx: Transaction): Promise<Recording> => {
    const [, operation, , count, holds] = await Promise.all([
      assertCurrentRules(tx, config.keys),
      insertOperation(tx, { id, plan, workflowId }, idempotency),
      traceparent && saveTraceparent(tx, id, traceparent),
      callsProvisioners(plan) && countAccountOperations(tx),
      stillHolds(tx, plan),
    ]);
    if (!operation || !holds) return OVERTAKEN;
    return count && (await isPiledUp(tx, count, config.limits)) ? PILED_UP : { kind: 'recorded', operation };
  };
  // An operation that was inserted and never started does nothing, and cleanup fails it.
  return record(db, actor, work, { eager: true });
}

/** Does a write that is one transaction, and stores its outcome with it. A refusal rolls it back. */
export function recordDirect(
  db: Database,
  work: (tx: Transaction) => Promise<Outcome>,
  { idempotency, actor }: WriteRequest,
) {
  return record(db, actor, async (tx) => {
    const outcome = await work(tx);
    if (outcome.kind === 'refused') return outcome;
    const operation = await rememberOutcome(tx, outcome, idempotency);
    return operation ? { kind: 'recorded', operation } : OVERTAKEN;
  });
}

/** Runs `work` in a transaction, which commits only if `work` has recorded an operation. */
async function record(
  db: Database,
  actor: string | undefined,
  work: (tx: Transaction) => Promise<Recording>,
  options?: TransactionOptions,
): Promise<Recording> {
  let operation: Operation | undefined;
  try {
    return await db.transaction(async (tx) => {
      tx.actor = actor;
      const result = await work(tx);
      if ('operation' in result) operation = result.operation;
      else tx.discard();
      return result;
    }, options);
  } catch (error) {
    if (operation) return { kind: 'unacknowledged', operation };
    throw error;
  }
}

/**
 * Whether `count`, which includes this operation, exceeds `limits.unfinished`. At most `inFlight` records of this process are uncommitted and so uncounted.
 * If even those would fit, the count needs no lock.
 */
async function isPiledUp(
  tx: Transaction,
  count: number,
  { unfinished, inFlight }: Config['limits'],
): Promise<boolean> {
  if (count + inFlight <= unfinished) return false;
  await lockOperationCount(tx);
  return (await countAccountOperations(tx)) > unfinished;
}

/**
 * Whether the state that the plan was made from is still current. Call it after inserting the operation: an account has
 * one unfinished operation at most, so no other write can change it from then on.
 */
async function stillHolds(tx: Transaction, plan: Plan): Promise<boolean> {
  if (!('account' in plan))
    return !plan.accountId || (await findOpenAccount(tx, plan.accountId)) !== undefined;
  const verificationId = 'verificationId' in plan && plan.verificationId;
  if (verificationId && !(await keepVerification(tx, verificationId))) return false;
  if ((await lockVersion(tx, plan.account.id)) !== versionBefore(plan)) return false;
  const refs = givenRefs(plan);
  if (!refs) return true;
  await lockRefs(tx, refs);
  return (await findRefUsers(tx, plan.account.id, refs)).length === 0;
}
