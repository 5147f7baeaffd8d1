import { isDeepStrictEqual } from 'node:util';
import { agreementOf, firstSentAt, successOf } from './answers.ts';
import { followGracePeriods } from './grace.ts';
import type { Account, FeedEvent, History, Write } from './history.ts';
import { indexBy } from './index-by.ts';
import { NEVER, type Moment, type Period } from './time.ts';

/** An event of the feed, joined with what the feed leaves out: the values, and the writes that asked. */
export interface Entry {
  event: FeedEvent;
  /** The version that it made, from what the last provisioner was given. */
  account?: Account;
  /** Several only for a closure, an erasure or a release, whose requests look alike. */
  askers: Write[];
  /** A closure or an erasure at the end of a grace period, which needs no asker. */
  isDue: boolean;
  committed: Moment;
}

/** One version of an account, until the next one or its closure. */
export interface Reign extends Period {
  account: Account;
  entry: Entry;
}

export interface Ledger {
  entries: Entry[];
  reigns: Reign[];
  /** Oldest first. */
  reignsOf: (accountId: string | undefined) => Reign[];
  effectsOf: (writeId: string) => Entry[];
  isErased: (accountId: string) => boolean;
  abandoned: { operationId?: string; accountId?: string; at: number }[];
}

export const isVersion = ({ type }: FeedEvent) => /^account\.(created|updated|restored)$/.test(type);

export const isSuspension = ({ type }: FeedEvent) => /^account\.(suspended|reinstated)$/.test(type);

/** A sync gives refs without a new version, so they are checked against the provisioners' users instead. */
export const isSameVersion = (a: Partial<Account>, b: Partial<Account>) =>
  isDeepStrictEqual({ ...a, refs: undefined }, { ...b, refs: undefined });

export const isImport = ({ data }: FeedEvent) => data.source === 'import';

export function readLedger(history: History): Ledger {
  const entries = joinFeed(history);
  const reigns: Reign[] = [];
  const open = new Map<string | undefined, Reign>();
  for (const entry of entries) {
    const { event, committed } = entry;
    const last = open.get(event.data.accountId);
    const account = (entry.account = versionAfter(last?.account, entry));
    if (!account && event.type !== 'account.closed') continue;
    if (last) last.ended = committed;
    open.delete(event.data.accountId);
    if (!account) continue;
    const reign = { account, entry, began: committed, ended: NEVER };
    reigns.push(reign);
    open.set(account.id, reign);
  }
  const ofType = (type: string) => history.settled.feed.filter((event) => event.type === type);
  const erased = new Set(ofType('account.erased').map(({ data }) => data.accountId));
  return {
    isErased: (accountId) => erased.has(accountId),
    abandoned: ofType('operation.abandoned').map(({ data, timestamp }) => ({
      ...data,
      at: Date.parse(timestamp),
    })),
    entries,
    reigns,
    reignsOf: indexBy(reigns, ({ account }) => account.id),
    effectsOf: indexBy(entries, ({ askers }) => askers.map(({ id }) => id)),
  };
}

function versionAfter(last: Account | undefined, { event, account }: Entry): Account | undefined {
  const { type, timestamp, data } = event;
  const { version = account?.version ?? 0, closesAt } = data;
  if (last && isSuspension(event)) {
    const updatedAt = last.updatedAt && (last.updatedAt > timestamp ? last.updatedAt : timestamp);
    return withSuspension(last, { version, suspended: type === 'account.suspended', closesAt, updatedAt });
  }
  // A suspension that comes between a change's last call and its commit becomes part of the change.
  return last && account && account.version < version
    ? withSuspension(account, { ...last, version })
    : account;
}

type Suspension = Pick<Account, 'version' | 'suspended' | 'closesAt' | 'updatedAt'>;

function withSuspension(account: Account, { version, suspended, closesAt, updatedAt }: Suspension): Account {
  const fields = Object.entries({ ...account, version, suspended, closesAt, updatedAt });
  return Object.fromEntries(
    fields.filter(([, value]) => value !== undefined && value !== false),
  ) as object as Account;
}

/** The accounts that are open at the end of the feed. */
export const lastReigns = ({ reigns }: Ledger) => reigns.filter(({ ended }) => ended === NEVER);

function joinFeed({ writes, provisioned, settled: { feed, attempts, operations } }: History): Entry[] {
  const byId = indexBy(writes, ({ id }) => id);
  const byResult = indexBy(writes, (write) => `${write.intent.kind} ${successOf(write)?.body?.id}`);
  const byTarget = indexBy(
    writes,
    ({ intent }) => `${intent.kind} ${intent.accountId ?? intent.reservationId}`,
  );
  const callsOf = indexBy(provisioned, ({ operationId }) => operationId);
  const eventsOf = indexBy(feed, ({ type, data }) => `${type} ${data.accountId}`);

  /** Clients restore an account only once every request to close it has been answered. */
  function closersOf({ timestamp, data: { accountId, operationId } }: FeedEvent): Write[] {
    if (eventsOf(`account.erased ${accountId}`).some(({ data }) => data.operationId === operationId)) {
      return byTarget(`erase ${accountId}`);
    }
    const lifeAt = (time: number) =>
      eventsOf(`account.restored ${accountId}`).filter((event) => Date.parse(event.timestamp) < time).length;
    return byTarget(`close ${accountId}`).filter(
      (write) => lifeAt(firstSentAt(write)) === lifeAt(Date.parse(timestamp)),
    );
  }

  function join(event: FeedEvent): Pick<Entry, 'account' | 'askers'> {
    const { operationId = '', accountId, reservationId, reason, closesAt } = event.data;
    if (isImport(event)) {
      const askers = byTarget(`import ${accountId}`);
      return { askers, account: askers.map(successOf)[0]?.body as Account | undefined };
    }
    if (isVersion(event)) {
      const call = callsOf(operationId).findLast(({ action }) => action !== 'undo');
      return { account: call?.account, askers: byId(call?.write ?? call?.account.data.write) };
    }
    switch (event.type) {
      case 'account.closed':
        return { askers: closersOf(event) };
      case 'account.suspended':
      case 'account.reinstated':
        // A request for a grace period takes no reason, so clients ask for one per account.
        return { askers: closesAt ? byTarget(`grace ${accountId}`) : byId(reason) };
      case 'account.erased':
        return { askers: byTarget(`erase ${accountId}`) };
      case 'reservation.created': {
        const attempt = attempts?.[operationId];
        return { askers: byResult(attempt ? `verify ${attempt}` : `reserve ${reservationId}`) };
      }
      case 'reservation.released':
        return { askers: byTarget(`release ${reservationId}`) };
      default:
        return { askers: [] };
    }
  }

  const { due } = followGracePeriods(feed);
  return feed.map((event) => {
    const joined = join(event);
    const toldAt = joined.askers.map((write) => agreementOf(write)?.answeredAt ?? Infinity);
    const { operationId = '', accountId } = event.data;
    const isDue = due.has(event);
    const wasAbandoned = eventsOf(`operation.abandoned ${accountId}`).some(
      ({ data }) => data.operationId === operationId,
    );
    if (isDue && !wasAbandoned) toldAt.push(operations?.[operationId]?.endedAt ?? Infinity);
    // An event bears the time at which its transaction began.
    return {
      event,
      ...joined,
      isDue,
      committed: { earliest: Date.parse(event.timestamp), latest: Math.min(...toldAt) },
    };
  });
}
