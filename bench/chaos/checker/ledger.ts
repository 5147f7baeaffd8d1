import { successOf } from './answers.ts';
import type { Account, FeedEvent, History, Write } from './history.ts';

/** An event of the feed, joined with what the feed leaves out: the values, and the write that asked. */
export interface Entry {
  event: FeedEvent;
  /** For a create or a change, the account as the provisioner was given it. */
  account?: Account;
  /** For those and for a new reservation. */
  write?: Write;
}

export interface Ledger {
  entries: Entry[];
  /** Every version of every account, oldest first. */
  versions: Map<string, (Entry & { account: Account })[]>;
  closed: Set<string>;
}

export const isVersion = ({ type }: FeedEvent) => type === 'account.created' || type === 'account.updated';

export function readLedger({ writes, provisioned, settled }: History): Ledger {
  const byId = new Map(writes.map((write) => [write.id, write]));
  const reserves = writes.filter(({ intent }) => intent.kind === 'reserve');
  const byReservation = new Map(reserves.map((write) => [successOf(write)?.body?.id, write]));
  const forward = provisioned.filter(({ action }) => action === 'create' || action === 'update');
  const accounts = new Map(forward.map((call) => [call.operationId, call.account]));

  const entries = settled.feed.map((event): Entry => {
    const { operationId = '', reservationId = '' } = event.data;
    if (event.type === 'reservation.created') return { event, write: byReservation.get(reservationId) };
    const account = isVersion(event) ? accounts.get(operationId) : undefined;
    return { event, account, write: account && byId.get(account.data.write) };
  });

  const ledger: Ledger = { entries, versions: new Map(), closed: new Set() };
  for (const { event, account, write } of entries) {
    if (event.type === 'account.closed') ledger.closed.add(event.data.accountId ?? '');
    if (!account) continue;
    ledger.versions.set(account.id, [...(ledger.versions.get(account.id) ?? []), { event, account, write }]);
  }
  return ledger;
}

/** The accounts that are open at the end of the feed. */
export function openAccounts({ versions, closed }: Ledger): Account[] {
  return [...versions].flatMap(([id, all]) => (closed.has(id) ? [] : (all.at(-1)?.account ?? [])));
}

/** The writes that ask to close or erase an account. */
export function closuresOf({ writes }: History, accountId: string | undefined): Write[] {
  return writes.filter(
    ({ intent }) => (intent.kind === 'close' || intent.kind === 'erase') && intent.accountId === accountId,
  );
}
