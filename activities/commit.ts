import { isDeepStrictEqual } from 'node:util';
import type { Progress } from '../libs/model/calls.ts';
import { isSameKey, slotOf, type WantedKey } from '../libs/model/key.ts';
import { afterCommit } from '../libs/model/link-outcomes.ts';
import { refsOf } from '../libs/model/link.ts';
import type { Outcome } from '../libs/model/outcome.ts';
import type { ChangePlan, CreatePlan, ReservePlan, VerifyPlan } from '../libs/model/plan.ts';
import { findHeld } from '../libs/model/slots.ts';
import { addFirstLinks, editLinks, openLinks } from '../libs/operations/links.ts';
import type { Services } from '../libs/operations/services.ts';
import { forgetTraces, rememberOwner, type Keeping } from '../libs/operations/traces.ts';
import { insertAccount, updateAccount } from '../libs/store/accounts.ts';
import {
  findKeysOf,
  grantClaims,
  leaveClaimsWith,
  rearrangeKeys,
  type HeldClaim,
} from '../libs/store/claims.ts';
import type { Transaction } from '../libs/store/database.ts';
import { dropLapsedDuplicates } from '../libs/store/duplicates.ts';
import { appendEvents } from '../libs/store/events.ts';
import { enterStep, markSucceeded } from '../libs/store/operation-states.ts';
import { deleteIfConsumed, insertReservation, lockReservation } from '../libs/store/reservations.ts';
import { findOverridden, retainKeys, trimRetentions } from '../libs/store/retentions.ts';
import { dropValues, endSuperseded, insertVerification } from '../libs/store/verifications.ts';
import type { Failure } from '../workflows/contract.ts';
import { commitUnlessLost } from './lost-writes.ts';
import { announce, operationRun } from './run.ts';

type Calls = Progress['calls'];

const OVERTAKEN: Failure = { reason: 'conflict', field: 'id', code: 'pending' };

export const commitActivities = ({ db, config, digest, log }: Services) => ({
  /** Makes the change, appends its event and finishes the operation, in one transaction. */
  async commit(operationId: string): Promise<Failure | undefined> {
    const result = await commitUnlessLost({ db, log }, operationId, async (tx) => {
      const { plan, calls = {} } = (await enterStep(tx, operationId, 'commit', operationRun()?.runId)) ?? {};
      if (!plan || plan.kind === 'close') return { reason: 'cancelled' } as const;
      const applied = await apply(tx, { config, digest }, operationId, plan, calls);
      if ('kind' in applied) await markSucceeded(tx, operationId, applied);
      return applied;
    });
    if (!('kind' in result)) return result;
    announce('succeeded');
    log.info({ operationId, outcome: result.kind }, 'Operation succeeded');
    return undefined;
  },
});

function apply(
  tx: Transaction,
  keeping: Keeping,
  operationId: string,
  plan: CreatePlan | ChangePlan | ReservePlan | VerifyPlan,
  calls: Calls,
) {
  switch (plan.kind) {
    case 'create':
      return (plan.restores ? restore : create)(tx, operationId, plan, calls);
    case 'change':
      return change(tx, keeping, operationId, plan, calls);
    case 'reserve':
      return reserve(tx, operationId, plan);
    case 'verify':
      return verify(tx, operationId, plan);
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
  // Only an import can take an id from under an operation.
  if (!(await insertAccount(tx, account))) return { reason: 'conflict', field: 'id', code: 'taken' };
  if (plan.hasLinks) account.refs = await editLinks(tx, account.id, (owed) => afterCommit(owed, plan, calls));
  else await addFirstLinks(tx, account.id, links);
  await ownKeys(tx, operationId, plan);
  await appendEvents(tx, [{ type: 'account.created', data: eventData(operationId, plan, []) }]);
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
  await ownKeys(tx, operationId, plan);
  await appendEvents(tx, [{ type: 'account.restored', data: eventData(operationId, plan, []) }]);
  return { kind: 'changed', account: { ...plan.account, refs } };
}

async function change(
  tx: Transaction,
  keeping: Keeping,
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
    await forgetTraces(tx, keeping, leaving);
    await rememberOwner(tx, keeping, leaving);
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

/** The account's claims that it does not keep: in their slot and scope, or by taking them again for another slot. */
async function findLeaving(tx: Transaction, { account, givenUp, keys }: ChangePlan): Promise<HeldClaim[]> {
  if (Object.keys(givenUp).length === 0) return [];
  const stays = (claim: HeldClaim) =>
    keys.some((key) => isSameKey(key, claim)) ||
    (findHeld(account.keys, claim.slot, claim.key) && ['', account.scope].includes(claim.scope));
  return (await findKeysOf(tx, account.id)).filter((claim) => claim.isOwned && !stays(claim));
}

async function reserve(
  tx: Transaction,
  operationId: string,
  plan: Omit<ReservePlan, 'kind'>,
): Promise<Outcome> {
  const { id: reservationId, keys, accountId, override } = plan;
  const { expiresAt, isNew } = await insertReservation(tx, plan);
  // Were the reservation to hold an account's own key, its end would take that key from the account.
  const own = accountId ? await leaveClaimsWith(tx, operationId, accountId, expiresAt) : [];
  const toHold = keys.filter((key) => !own.some((claim) => isSameKey(key, claim)));
  if (override?.includes('retained')) await noteOverridden(tx, operationId, accountId);
  await grantClaims(tx, operationId, toHold, { reservationId, expiresAt });
  const data = { reservationId, operationId, keyTypes: typesOf(keys), accountId, override };
  if (isNew) await appendEvents(tx, [{ type: 'reservation.created', data }]);
  return { kind: 'reserved', id: reservationId, expiresAt };
}

async function verify(tx: Transaction, operationId: string, plan: VerifyPlan): Promise<Outcome | Failure> {
  const expiresAt = await insertVerification(tx, operationId, plan.verification, plan.ttlSeconds);
  if (!expiresAt) return { reason: 'cancelled' };
  if (plan.keys.length > 0) await reserve(tx, operationId, plan);
  return { kind: 'verifying', id: plan.verification.id, expiresAt };
}

async function ownKeys(tx: Transaction, operationId: string, plan: CreatePlan | ChangePlan): Promise<void> {
  const { reservationId, verificationId, keys, account } = plan;
  if (verificationId) await dropValues(tx, verificationId);
  if (reservationId) await lockReservation(tx, reservationId);
  if (plan.override?.includes('retained')) await noteOverridden(tx, operationId, account.id);
  await grantClaims(tx, operationId, keys, { account });
  if (reservationId) await deleteIfConsumed(tx, reservationId);
}

/** Puts it in a former owner's events that a key which it retained has gone to somebody else. */
async function noteOverridden(tx: Transaction, operationId: string, givenTo?: string): Promise<void> {
  const ended = await findOverridden(tx, operationId, givenTo);
  await appendEvents(
    tx,
    ended.map(({ accountId, slot }) => ({
      type: 'retention.ended',
      data: { accountId, keyTypes: [slot], operationId, givenTo },
    })),
  );
}

const typesOf = (keys: WantedKey[], more: string[] = []) =>
  [...new Set([...keys.map(slotOf), ...more])].sort();

function eventData(operationId: string, plan: CreatePlan | ChangePlan, givenUp: string[]) {
  const { account, keys, reservationId, override } = plan;
  const before = plan.kind === 'change' ? plan.previous.keys : account.keys;
  const reordered = Object.keys(before).filter(
    (type) => !isDeepStrictEqual(before[type], account.keys[type]),
  );
  const keyTypes = typesOf(keys, [...givenUp, ...reordered]);
  return { accountId: account.id, version: account.version, keyTypes, operationId, reservationId, override };
}
