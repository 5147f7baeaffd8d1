// A saga's call to a provisioner waits twice. First it waits in this worker's line for that provisioner. That comes before
// the try is counted, so a step that gives up in line has certainly sent nothing. Then it waits for the turn at the
// account's link, which sagas and syncs share, so that calls about one account arrive in order.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { activityInfo, cancellationSignal } from '@temporalio/activity';
import type { ProvisionCall } from '../libs/client/resources.ts';
import { titleOf } from '../libs/config/provisioner.ts';
import { plannedLinks } from '../libs/model/link-outcomes.ts';
import { isOwed, mayHaveUser, newLink, type Link } from '../libs/model/link.ts';
import type { AccountPlan, PlannedProvisioner } from '../libs/model/plan.ts';
import type { Services } from '../libs/operations/services.ts';
import type { Gateway, Sender } from '../libs/provisioners/gateway.ts';
import { findAccount } from '../libs/store/accounts.ts';
import { endTurn, takeTurn, type Turn } from '../libs/store/links.ts';
import { Fault } from '../libs/telemetry/fault.ts';
import { withOwnRefs } from './refs.ts';
import { syncOnce } from './sync.ts';

/** After this long in line the step fails, so that the operation and the Web UI show what it is waiting for. */
const LINE_PATIENCE_MS = 30_000;
/**
 * For steps with no heartbeat: a local activity holds up its workflow task, and a step of version 0.1 or 0.2 has only
 * 15 s.
 */
const BRIEF_LINE_PATIENCE_MS = 500;
/** A healthy sync is over well within this. After it, the step fails and is retried. */
const TURN_PATIENCE_MS = 2000;

const LOOK_EVERY_MS = 50;

/** The most that a link can owe before a saga's call: an undo, and then a delete. */
const MAX_EARLIER_CALLS = 2;

export function inLine<Result>(gateway: Gateway, work: (place: Sender) => Promise<Result>): Promise<Result> {
  const { attempt, heartbeatTimeoutMs } = activityInfo();
  const rank = attempt > 1 ? 'retry' : 'first try';
  const patienceMs = heartbeatTimeoutMs ? LINE_PATIENCE_MS : BRIEF_LINE_PATIENCE_MS;
  return gateway.inLine({ rank, patienceMs, signal: cancellationSignal() }, work);
}

/** Puts a ref into a call: the one that the provisioner has `given` this operation, or else the link's present one. */
export type Address = (call: ProvisionCall, given?: string) => Promise<ProvisionCall>;

/** Runs a saga's call in the link's turn, after any earlier call that the provisioner is owed. */
export async function inTurn<Result>(
  services: Services,
  { turnMs }: Gateway,
  sender: Sender,
  plan: AccountPlan,
  planned: PlannedProvisioner,
  work: (address: Address) => Promise<Result>,
): Promise<Result> {
  // A new account has no link yet, and so no sync to wait for.
  if (plan.kind === 'create' && !plan.restores && !plan.hasLinks)
    return work((call) => Promise.resolve(call));

  const { name } = planned;
  const { id: accountId, refs } = plan.account;
  const turn = { id: randomUUID(), accountId, provisioner: name, ms: turnMs };
  const holds = plannedLinks(plan, [name]).find((link) => link.name === name)?.holds ?? 'unknown';
  const ref = refs?.[name];
  const blank = newLink(name, holds === 'unknown' && ref ? 'user' : holds, ref);
  const creates = plan.kind === 'create' || planned.action === 'create';
  const comesFirst = (link: Link) =>
    link.unsettled !== null || (creates && isOwed(link) && mayHaveUser(link.holds));

  let link = await awaitTurn(services, turn, blank);
  try {
    for (let calls = 0; calls < MAX_EARLIER_CALLS && comesFirst(link); calls++) {
      const cause = await syncOnce(services, sender, turn);
      if (cause) throw new Fault(`${cause}. That was an earlier call, which the account's link shows`);
      link = await awaitTurn(services, turn, blank);
    }
    const known = link.holds === 'gone' ? undefined : (link.ref ?? (ref && (await findRef(services, turn))));
    return await work((call, given = planned.ref) => {
      const isLive = given !== undefined || (plan.kind === 'change' && !creates);
      return withOwnRefs(services, call, name, { ref: given ?? known, isLive });
    });
  } finally {
    await endTurn(services.db, turn).catch(() => undefined);
  }
}

/** The plan's own copy will not do: since it was made, the provisioner may have given that ref to another account. */
async function findRef({ db }: Services, { accountId, provisioner }: Turn): Promise<string | undefined> {
  return (await findAccount(db, accountId))?.account.refs?.[provisioner];
}

async function awaitTurn({ db }: Services, turn: Turn, blank: Link): Promise<Link> {
  for (const endsAt = Date.now() + TURN_PATIENCE_MS; Date.now() < endsAt;) {
    const link = await takeTurn(db, turn, blank);
    if (link) return link;
    await sleep(LOOK_EVERY_MS);
  }
  throw new Fault(`${titleOf(turn.provisioner)} has not answered an earlier call about this account yet`);
}
