import { isAcknowledged, successOf } from './answers.ts';
import { violation, type History, type Key, type Violation, type Write } from './history.ts';
import { indexBy } from './index-by.ts';
import { isRetainedByDefault, isSame, keysIn, keysOf, nameOf, shapeOf } from './keys.ts';
import { isImport, isSuspension, type Entry, type Ledger } from './ledger.ts';
import { exactly, NEVER, sooner, type Moment, type Period } from './time.ts';

interface Hold extends Key, Period {
  /** `pending`: its account is being closed. */
  state: 'owned' | 'reserved' | 'retained' | 'pending';
  holder: string;
}

/** A replay of the feed: who held each key and when, and each time that it went to one while it was still another's. */
export class Holds {
  readonly violations: Violation[] = [];
  private readonly byShape = new Map<string, Hold[]>();
  private readonly byHolder = new Map<string | undefined, Hold[]>();
  private readonly extensionsOf;

  constructor(
    private readonly history: History,
    { entries }: Ledger,
  ) {
    const extensions = history.writes.filter(({ intent }) => intent.kind === 'extend');
    this.extensionsOf = indexBy(extensions, ({ intent }) => intent.reservationId);
    for (const entry of entries) if (!isSuspension(entry.event)) this.replay(entry);
  }

  /** Every hold that there ever was on a key or its look-alike. */
  around = (key: Key): Hold[] => this.byShape.get(shapeOf(key)) ?? [];

  of = (holder: string | undefined): Hold[] => this.byHolder.get(holder) ?? [];

  private replay(entry: Entry): void {
    const { event, account, askers, committed } = entry;
    const { accountId = '', reservationId = askers[0]?.intent.reservationId ?? '' } = event.data;
    if (account) {
      const keys = keysOf(account);
      const redeemed = this.of(reservationId).filter((hold) => keys.some((key) => isSame(key, hold)));
      end(redeemed, committed);
      this.giveUp(entry, keys);
      for (const key of keys) this.take(entry, { ...key, state: 'owned', holder: account.id, ended: NEVER });
    } else if (event.type === 'reservation.created' && askers[0]) {
      const { kind, keys, scope } = askers[0].intent;
      const hold = {
        state: 'reserved',
        holder: reservationId,
        ended: this.expiryOf(askers[0], committed),
      } as const;
      for (const key of keysIn(keys, scope)) {
        if (kind !== 'verify' || key.type !== 'email') this.take(entry, { ...key, ...hold });
      }
    }
    if (event.type === 'account.closed') this.giveUp(entry, []);
    if (event.type === 'account.erased') end(this.of(accountId), committed);
    if (event.type === 'reservation.released') end(this.of(reservationId), committed);
  }

  private giveUp({ event, askers, committed }: Entry, kept: Key[]): void {
    const held = this.of(event.data.accountId);
    const owned = held.filter(({ state, ended }) => state === 'owned' && ended === NEVER);
    const lost = owned.filter((hold) => !kept.some((key) => isSame(key, hold)));
    end(owned, committed);
    // Dibs retains only an account's latest few keys of a type, so the earlier ones may end here.
    const earlier = held.filter(
      ({ state, type }) => state === 'retained' && lost.some((key) => key.type === type),
    );
    end(earlier, { ...committed, latest: Infinity });

    const seconds = askers.find(isAcknowledged)?.intent.retainSeconds;
    for (const hold of lost) {
      const byDefault = isRetainedByDefault(hold.type) ? this.history.retentionMs : 0;
      const ms = seconds === undefined ? byDefault : seconds * 1000;
      const ended = { earliest: committed.earliest + ms, latest: committed.latest + ms };
      if (ms > 0) this.add({ ...hold, state: 'retained', began: committed, ended });
      if (event.type === 'account.closed')
        this.add({ ...hold, state: 'pending', began: committed, ended: committed });
    }
  }

  private take({ event, askers, committed }: Entry, hold: Omit<Hold, 'began'>): void {
    const mayTakeOver = (other: Hold) => other.holder === hold.holder || askers[0]?.intent.override;
    const others = this.around(hold);
    end(
      others.filter((other) => other.state === 'retained' && isSame(other, hold) && mayTakeOver(other)),
      committed,
    );
    // An operation has its keys before its last transaction begins. An import takes them in that transaction.
    const takenBy = isImport(event) ? committed.latest : committed.earliest;
    const rival = others.find(
      ({ holder, ended }) => holder !== hold.holder && (ended === NEVER || ended.earliest > takenBy),
    );
    if (rival) {
      this.violations.push(
        violation(
          rival.state === 'owned' && hold.state === 'owned' ? 'two_owners' : 'hold_broken',
          `Event ${event.id} gave ${nameOf(hold)} to ${hold.holder}, while ${rival.holder} ${rival.state} ${nameOf(rival)}`,
        ),
      );
    }
    this.add({ ...hold, began: committed });
  }

  private add(hold: Hold): void {
    this.byShape.set(shapeOf(hold), [...this.around(hold), hold]);
    this.byHolder.set(hold.holder, [...this.of(hold.holder), hold]);
  }

  /** Clients always ask for the same time to live, so the latest expiry that any was told is the one that stands. */
  private expiryOf(write: Write, committed: Moment): Moment {
    const told = [write, ...this.extensionsOf(successOf(write)?.body?.id)].flatMap(
      (one) => successOf(one)?.body?.expiresAt ?? [],
    );
    const expiry = Math.max(...told.map((expiresAt) => Date.parse(expiresAt)));
    // An attempt's expiry and that of its reservation are read from the clock one after the other.
    const slack = write.intent.kind === 'verify' ? committed.latest - committed.earliest : 0;
    return { ...exactly(expiry), latest: expiry + slack };
  }
}

function end(holds: Hold[], moment: Moment): void {
  for (const hold of holds) hold.ended = sooner(hold.ended, moment);
}
