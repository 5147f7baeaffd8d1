// The last transaction of an operation that succeeds, unless it is a closure.
import { isDeepStrictEqual } from 'node:util';
import type { Failure } from '../../workflows/contract.ts';
import { findHeld } from '../model/account-keys.ts';
import type { Progress } from '../model/calls.ts';
import type { Claim } from '../model/claim.ts';
import { isSameKey, type WantedKey } from '../model/key.ts';
import { afterCommit } from '../model/link-outcomes.ts';
import { refsOf } from '../model/link.ts';
import type { Outcome } from '../model/outcome.ts';
import type { ChangePlan, CreatePlan, ReservePlan, VerifyPlan } from '../model/plan.ts';
import { insertAccount, updateAccount } from '../store/accounts.ts';
import { findClaimsOf, grantClaims, leaveOwnClaims, rearrangeKeys } from '../store/claims.ts';
import type { Transaction } from '../store/database.ts';
import { dropLapsedDuplicates } from '../store/duplicates.ts';
import { appendEvents } from '../store/events.ts';
import { enterStep, markSucceeded } from '../store/operation-states.ts';
import { deleteIfConsumed, insertReservation, lockReservation } from '../store/reservations.ts';
import { findOverridden, retainKeys, trimRetentions } from '../store/retentions.ts';
import { clearVerification, endSuperseded, insertVerification } from '../store/verifications.ts';
import { forgetMentions, rememberOwner, type KeyContext } from './keys.ts';
import { addFirstLinks, editLinks, openLinks } from './links.ts';

type Calls = Progress['calls'];

const OVERTAKEN: Failure = { reason: 'conflict', field: 'id', code: 'pending' };

/** Makes the planned change, appends its event and finishes the operation. */
export async function commit(
  tx: Transaction,
  context: KeyContext,
  operationId: string,
  runId?: string,
): Promise<Outcome | Failure> {
  const { plan, calls = {} } = (await enterStep(tx, operationId, 'commit', runId)) ?? {};
  if (!plan || plan.kind === 'close') return { reason: 'cancelled' };
  const applied = await apply(tx, context, operationId, plan, calls);
  if ('kind' in applied) await tx.commitWith(markSucceeded(tx, operationId, applied));
  return applied;
}

function apply(
  tx: Transaction,
  context: KeyContext,
  operationId: string,
  plan: CreatePlan | ChangePlan | ReservePlan | VerifyPlan,
  calls: Calls,
) {
  switch (plan.kind) {
    case 'create':
      return (plan.restores ? restore : create)(tx, operationId, plan, calls);
    case 'change':
      return change(tx, context, operationId, plan, calls);
    case 'reserve':
      return createReservation(tx, operationId, plan);
    case 'verify':
      return startVerification(tx, operationId, plan);
  }
}

async function create(
  tx: Transaction,
  operationId: string,
  plan: CreatePlan,
  calls: Calls,
): Promise<Outcome | Failure> {
  const links = plan.hasLinks ? [] : afterCommit([], plan, calls);
  const account = { ...plan.account, refs: refsOf(links, true) };
  // The id was free when the operation was recorded. Only an import can have taken it since.
  if (!(await insertAccount(tx, account))) return { reason: 'conflict', field: 'id', code: 'taken' };
  if (plan.hasLinks) account.refs = await editLinks(tx, account.id, (owed) => afterCommit(owed, plan, calls));
  else await addFirstLinks(tx, account.id, links);
  await ownKeys(tx, operationId, plan, 'account.created');
  return { kind: 'created', account };
}

async function restore(
  tx: Transaction,
  operationId: string,
  plan: CreatePlan,
  calls: Calls,
): Promise<Outcome | Failure> {
  const { links, save } = await openLinks(tx, plan.account.id);
  if (!(await updateAccount(tx, plan.account, 'closed'))) return OVERTAKEN;
  const refs = await save(afterCommit(links, plan, calls), 'open');
  await ownKeys(tx, operationId, plan, 'account.restored');
  return { kind: 'changed', account: { ...plan.account, refs } };
}

async function change(
  tx: Transaction,
  context: KeyContext,
  operationId: string,
  plan: ChangePlan,
  calls: Calls,
): Promise<Outcome | Failure> {
  const { previous, givenUp } = plan;
  if (!(await updateAccount(tx, plan.account, 'open'))) return OVERTAKEN;
  const account = { ...plan.account };
  const hasLinks = plan.links?.length ?? Object.keys(calls).length;
  if (hasLinks) account.refs = await editLinks(tx, account.id, (links) => afterCommit(links, plan, calls));
  await endSuperseded(tx, plan);
  const leaving = await findLeaving(tx, plan);
  if (leaving.length > 0) {
    await forgetMentions(tx, context, leaving);
    await rememberOwner(tx, context, leaving);
    await retainKeys(tx, account.id, leaving, givenUp);
  }
  const own = () => ownKeys(tx, operationId, plan);
  await (isDeepStrictEqual(account.keys, previous.keys) ? own() : rearrangeKeys(tx, account, own));
  await trimRetentions(tx, account.id, plan);
  await dropLapsedDuplicates(tx, account.id);
  await appendEvents(tx, [
    { type: 'account.updated', data: eventData(operationId, plan, Object.keys(givenUp)) },
  ]);
  return { kind: 'changed', account };
}

/**
 * The keys that this change takes from the account. A key stays if its type and scope do, or if the plan takes it
 * again.
 */
async function findLeaving(tx: Transaction, { account, givenUp, keys }: ChangePlan): Promise<Claim[]> {
  if (Object.keys(givenUp).length === 0) return [];
  const stays = (claim: Claim) =>
    keys.some((key) => isSameKey(key, claim)) ||
    (findHeld(account.keys, claim.type, claim.key) && ['', account.scope].includes(claim.scope));
  return (await findClaimsOf(tx, account.id)).filter((claim) => claim.state === 'owned' && !stays(claim));
}

async function createReservation(
  tx: Transaction,
  operationId: string,
  plan: Omit<ReservePlan, 'kind'>,
): Promise<Outcome> {
  const { id: reservationId, keys, accountId, override } = plan;
  const { expiresAt, isNew } = await insertReservation(tx, plan);
  // Keys that the account already has stay with it. If the reservation held them, they would be freed when it ends.
  const own = accountId ? await leaveOwnClaims(tx, operationId, accountId, expiresAt) : [];
  const toHold = keys.filter((key) => !own.some((claim) => isSameKey(key, claim)));
  if (override?.includes('retained')) await noteOverridden(tx, operationId, accountId);
  await grantClaims(tx, operationId, toHold, { reservationId, expiresAt });
  const data = { reservationId, operationId, keyTypes: typesOf(keys), accountId, override };
  if (isNew) await appendEvents(tx, [{ type: 'reservation.created', data }]);
  return { kind: 'reserved', id: reservationId, expiresAt };
}

async function startVerification(
  tx: Transaction,
  operationId: string,
  plan: VerifyPlan,
): Promise<Outcome | Failure> {
  const expiresAt = await insertVerification(tx, operationId, plan.verification, plan.ttlSeconds);
  if (!expiresAt) return { reason: 'cancelled' };
  if (plan.keys.length > 0) await createReservation(tx, operationId, plan);
  return { kind: 'verifying', id: plan.verification.id, expiresAt };
}

/** Gives the account the keys that the operation has taken. The event, if one is named, shares that round trip. */
async function ownKeys(
  tx: Transaction,
  operationId: string,
  plan: CreatePlan | ChangePlan,
  event?: 'account.created' | 'account.restored',
): Promise<void> {
  const { reservationId, verificationId, keys, account } = plan;
  if (verificationId) await clearVerification(tx, verificationId);
  if (reservationId) await lockReservation(tx, reservationId);
  if (plan.override?.includes('retained')) await noteOverridden(tx, operationId, account.id);
  await Promise.all([
    grantClaims(tx, operationId, keys, { account }),
    event && appendEvents(tx, [{ type: event, data: eventData(operationId, plan, []) }]),
  ]);
  if (reservationId) await deleteIfConsumed(tx, reservationId);
}

/** Adds an event for each former owner whose retained key an override gives to somebody else. */
async function noteOverridden(tx: Transaction, operationId: string, givenTo?: string): Promise<void> {
  const ended = await findOverridden(tx, operationId, givenTo);
  await appendEvents(
    tx,
    ended.map(({ accountId, type }) => ({
      type: 'retention.ended',
      data: { accountId, keyTypes: [type], operationId, givenTo },
    })),
  );
}

const typesOf = (keys: WantedKey[], more: string[] = []) =>
  [...new Set([...keys.map((key) => key.type), ...more])].sort();

function eventData(operationId: string, plan: CreatePlan | ChangePlan, givenUp: string[]) {
  const { account, keys, reservationId, override } = plan;
  const before = plan.kind === 'change' ? plan.previous.keys : account.keys;
  const reordered = Object.keys(before).filter(
    (type) => !isDeepStrictEqual(before[type], account.keys[type]),
  );
  const keyTypes = typesOf(keys, [...givenUp, ...reordered]);
  return { accountId: account.id, version: account.version, keyTypes, operationId, reservationId, override };
}
