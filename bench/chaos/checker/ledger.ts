import { agreementOf, firstSentAt, successOf } from './answers.ts';
import type { Account, FeedEvent, History, Write } from './history.ts';
import { indexBy } from './index-by.ts';
import { NEVER, type Moment, type Period } from './time.ts';

/** An event of the feed, joined with what the feed leaves out: the values, and the writes that asked. */
export interface Entry {
  event: FeedEvent;
  /** The version that it made, as the last provisioner was given it. */
  account?: Account;
  /** Several only for a closure, an erasure or a release, whose requests look alike. */
  askers: Write[];
  committed: Moment;
}

/** One version of an account, until the next one or its closure. */
interface Reign extends Period {
  account: Account;
  entry: Entry;
}

export interface Ledger {
  entries: Entry[];
  reigns: Reign[];
  /** Oldest first. */
  reignsOf: (accountId: string | undefined) => Reign[];
  effectsOf: (writeId: string) => Entry[];
}

export const isVersion = ({ type }: FeedEvent) => /^account\.(created|updated|restored)$/.test(type);

export const isImport = ({ data }: FeedEvent) => data.source === 'import';

export function readLedger(history: History): Ledger {
  const entries = joinFeed(history);
  const reigns: Reign[] = [];
  const open = new Map<string | undefined, Reign>();
  for (const entry of entries) {
    const { event, account, committed } = entry;
    if (!account && event.type !== 'account.closed') continue;
    const last = open.get(event.data.accountId);
    if (last) last.ended = committed;
    open.delete(event.data.accountId);
    if (!account) continue;
    const reign = { account, entry, began: committed, ended: NEVER };
    reigns.push(reign);
    open.set(account.id, reign);
  }
  return {
    entries,
    reigns,
    reignsOf: indexBy(reigns, ({ account }) => account.id),
    effectsOf: indexBy(entries, ({ askers }) => askers.map(({ id }) => id)),
  };
}

/** The accounts that are open at the end of the feed. */
export const lastReigns = ({ reigns }: Ledger) => reigns.filter(({ ended }) => ended === NEVER);

function joinFeed({ writes, provisioned, settled: { feed, attempts } }: History): Entry[] {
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
    const { operationId = '', accountId, reservationId } = event.data;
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

  return feed.map((event) => {
    const joined = join(event);
    const toldAt = joined.askers.map((write) => agreementOf(write)?.answeredAt ?? Infinity);
    // An event bears the time at which its transaction began.
    return {
      event,
      ...joined,
      committed: { earliest: Date.parse(event.timestamp), latest: Math.min(...toldAt) },
    };
  });
}
