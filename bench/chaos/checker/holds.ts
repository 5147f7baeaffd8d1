import { successOf } from './answers.ts';
import { violation, type History, type Key, type Violation, type Write } from './history.ts';
import { collide, isSame, keysOf, nameOf } from './keys.ts';
import type { Ledger } from './ledger.ts';

interface Hold extends Key {
  state: 'owned' | 'reserved' | 'retained';
  holder: string;
  until: number;
}

/** Replays the feed, and finds every moment at which a key went to one holder while it was still another's. */
export function* checkHolds(history: History, { entries }: Ledger): Generator<Violation> {
  let holds: Hold[] = [];
  const drop = (matches: (hold: Hold) => boolean) => (holds = holds.filter((hold) => !matches(hold)));

  /** Dibs retains an account's latest few usernames, so the very latest is always among them. */
  function giveUp(holder: string, kept: Key[], now: number): void {
    const isOwned = (hold: Hold) => hold.holder === holder && hold.state === 'owned';
    const username = holds.find((hold) => isOwned(hold) && hold.type === 'username');
    drop(isOwned);
    if (!username || kept.some((key) => isSame(key, username))) return;
    drop((hold) => hold.holder === holder);
    holds.push({ ...username, state: 'retained', until: now + history.retentionMs });
  }

  for (const { event, account, write } of entries) {
    const { accountId = '', reservationId = '' } = event.data;
    const now = Date.parse(event.timestamp);
    let taken: Hold[] = [];

    if (account) {
      const keys = keysOf(account);
      const redeemed = write && 'reservationId' in write.intent ? write.intent.reservationId : undefined;
      drop((hold) => hold.holder === redeemed && keys.some((key) => isSame(key, hold)));
      giveUp(account.id, keys, now);
      taken = keys.map((key) => ({ ...key, state: 'owned', holder: account.id, until: Infinity }));
    } else if (write?.intent.kind === 'reserve') {
      const hold = { state: 'reserved', holder: reservationId, until: expiryOf(write, history) } as const;
      taken = Object.entries(write.intent.keys).map(([type, value]) => ({ type, value, ...hold }));
    }
    if (event.type === 'account.closed') giveUp(accountId, [], now);
    if (event.type === 'account.erased') drop(({ holder }) => holder === accountId);
    if (event.type === 'reservation.released') drop(({ holder }) => holder === reservationId);

    for (const hold of taken) {
      const rival = holds.find((one) => one.holder !== hold.holder && one.until > now && collide(one, hold));
      if (!rival) continue;
      yield violation(
        rival.state === 'owned' && hold.state === 'owned' ? 'two_owners' : 'hold_broken',
        `Event ${event.id} gave ${nameOf(hold)} to ${hold.holder}, while ${rival.holder} ${rival.state} ${nameOf(rival)}`,
      );
    }
    holds.push(...taken);
  }
}

/** Clients always ask for the same time to live, so the latest expiry that any was told is the one that stands. */
function expiryOf(reserve: Write, { writes }: History): number {
  const id = successOf(reserve)?.body?.id;
  const extensions = writes.filter(({ intent }) => intent.kind === 'extend' && intent.reservationId === id);
  const told = [reserve, ...extensions].flatMap((write) => successOf(write)?.body?.expiresAt ?? []);
  return Math.max(...told.map((expiresAt) => Date.parse(expiresAt)));
}
