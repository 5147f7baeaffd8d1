import { successOf } from './checker/answers.ts';
import type { Intent, Key, Write } from './checker/history.ts';
import type { Random } from './random.ts';

/** Short, so that many reservations run out while a request is using them. */
export const RESERVATION_SECONDS = 4;
export const RETENTION_MS = 1000;

/** Of each key type. Few enough that clients meet all the time, and enough that about half their writes succeed. */
const POOL_SIZE = 60;
/** Below this many accounts nobody closes one, or all the clients would queue for the same few. */
const MIN_ACCOUNTS = 16;
/** Clients go on trying the last few reservations, whatever has become of them. */
const RESERVATIONS_KEPT = 4;

const WEIGHTS = {
  create: 24,
  change: 28,
  close: 15,
  erase: 5,
  reserve: 14,
  redeem: 8,
  extend: 3,
  release: 3,
};
const CHOICES = Object.entries(WEIGHTS).flatMap(([choice, weight]) =>
  Array.from({ length: weight }, () => choice as keyof typeof WEIGHTS),
);

/** Each username has a look-alike, with a digit for its letter l. */
export const POOL: Key[] = Array.from({ length: POOL_SIZE }, (_, n) => [
  { type: 'username', value: `pal.${n}` },
  { type: 'username', value: `pa1.${n}` },
  { type: 'email', value: `pal.${n}@example.com` },
]).flat();

/** Chooses the next write, from what the clients have been told so far. */
export class Workload {
  private readonly versions = new Map<string, number>();
  private lastClosed?: string;
  private reservations: { reservationId: string; keys: Record<string, string> }[] = [];

  choose(random: Random, writeId: string): Intent {
    const [accountId, version] = random.pick([...this.versions]) ?? [];
    const reservation = random.pick(this.reservations);
    const keys = chooseKeys(random);
    // Dibs's own ids would show a create that is applied twice. The caller's take another path.
    const create = {
      kind: 'create',
      keys,
      ...(random.percent(50) && { accountId: `of-${writeId}` }),
    } as const;
    const choice = random.pick(CHOICES);

    switch (choice) {
      case 'change': {
        if (!accountId) return create;
        const removal = random.percent(15) && { [random.pick(['username', 'email'])]: null };
        const condition = random.percent(25) && { ifVersion: version };
        return {
          kind: 'change',
          accountId,
          keys: random.percent(15) ? {} : { ...keys, ...removal },
          ...condition,
        };
      }
      case 'close':
      case 'erase':
        if (!accountId || this.versions.size < MIN_ACCOUNTS) return create;
        if (choice === 'erase' && this.lastClosed && random.percent(40)) {
          return { kind: 'erase', accountId: this.lastClosed };
        }
        return { kind: choice, accountId };
      case 'reserve':
        return { kind: 'reserve', keys };
      case 'redeem': {
        if (!reservation) return create;
        const { username } = reservation.keys;
        const asked = username && random.percent(40) ? { username: lookAlike(username) } : reservation.keys;
        const write = accountId && random.percent(30) ? ({ kind: 'change', accountId } as const) : create;
        return { ...write, ...reservation, keys: asked };
      }
      case 'extend':
      case 'release':
        return reservation ? { kind: choice, reservationId: reservation.reservationId } : create;
      default:
        return create;
    }
  }

  learn(write: Write): void {
    const { intent, answers } = write;
    const success = successOf(write);
    const { id, version } = success?.body ?? {};
    if (id && version) this.versions.set(id, version);
    if (id && intent.kind === 'reserve') {
      this.reservations = [...this.reservations, { reservationId: id, keys: intent.keys }].slice(
        -RESERVATIONS_KEPT,
      );
    }
    const isClosed = answers.some(({ status }) => status === 204 || status === 404);
    if (isClosed && 'accountId' in intent && intent.accountId) {
      this.versions.delete(intent.accountId);
      this.lastClosed = intent.accountId;
    }
  }
}

function chooseKeys(random: Random): Record<string, string> {
  const types = random.pick([['username'], ['email'], ['username', 'email']]);
  const keys = types.map((type) => {
    const value = random.pick(POOL.filter((key) => key.type === type))?.value ?? '';
    return [type, random.percent(25) ? value.toUpperCase() : value] as const;
  });
  return Object.fromEntries(keys);
}

const lookAlike = (username: string) => username.replace(/^pa./i, /^pa1/i.test(username) ? 'pal' : 'pa1');
