import { successOf } from './checker/answers.ts';
import type { Account, Intent, Keys, Write } from './checker/history.ts';
import { keysOf, owns } from './checker/keys.ts';
import { basicKeys, drawKeys, emailOf, lookAlike, SCOPES, spell, VALUES, type Features } from './pool.ts';
import type { Random } from './random.ts';

/** Below this many accounts nobody closes one, or all the clients would queue for the same few. */
const MIN_ACCOUNTS = 40;
/** Clients go on trying the last few reservations and closed accounts, whatever has become of them. */
const RECENT = 4;
/** Time enough for most transfers and restores, and not for all. */
const RETAIN_SECONDS = 3;
const GRACE_SECONDS = 2;

const BASIC = { create: 20, change: 24, close: 17, erase: 7, reserve: 12, redeem: 7, extend: 3, release: 3 };
const MORE = { move: 4, offer: 4, restore: 5, verify: 4, suspend: 7, reinstate: 5, grace: 4 };
const WEIGHTS = { basic: BASIC, all: { ...BASIC, ...MORE } };
type Choice = keyof typeof WEIGHTS.all;

/** Chooses the next write, from what the clients have been told so far. */
export class Workload {
  private readonly choices: Choice[];
  private readonly open = new Map<string, Account>();
  private closed: string[] = [];
  private reservations: { reservationId: string; keys: Keys }[] = [];
  /** The closures and restores that are still unanswered. */
  private readonly unanswered = new Set<Intent>();
  private readonly hadGrace = new Set<string>();
  /** The closed accounts, by the ref that they had where refs recur. */
  private readonly formerUsers = new Map<string | undefined, string>();
  /** Second steps, each of which is taken as soon as it can be. */
  private readonly sequels: (() => Intent | undefined)[] = [];

  constructor(
    private readonly features: Features,
    private readonly codes: Map<string, string>,
  ) {
    this.choices = Object.entries(WEIGHTS[features]).flatMap(([choice, weight]) =>
      Array.from({ length: weight }, () => choice as Choice),
    );
  }

  choose(random: Random, writeId: string): Intent {
    const ready = this.sequels.findIndex((sequel) => sequel());
    const drawn = ready >= 0 ? this.sequels.splice(ready, 1)[0]?.() : this.draw(random, writeId);
    const intent = drawn && !this.isAmbiguous(drawn) ? drawn : this.create(random, writeId);
    if (intent.kind === 'close' || intent.kind === 'restore') this.unanswered.add(intent);
    if (intent.kind === 'grace') this.hadGrace.add(intent.accountId);
    return intent;
  }

  pickKnown = (random: Random) => random.pick([...this.open.keys(), ...this.closed]);

  learn(write: Write, random: Random): void {
    const { intent, answers } = write;
    const { kind, accountId = '', keys = {}, scope } = intent;
    const { id, version, expiresAt, ...body } = successOf(write)?.body ?? {};
    const before = this.open.get(accountId);
    this.unanswered.delete(intent);

    const hasEnded = answers.some(({ status }) => status === 404 || (status === 204 && kind !== 'grace'));
    if (hasEnded && this.open.delete(accountId)) this.closed = [...this.closed, accountId].slice(-RECENT);
    if (kind === 'grace' && random.percent(35)) this.sequels.push(() => ({ kind: 'reinstate', accountId }));
    if (kind === 'close' && hasEnded && before) this.followClosure(before, random);
    if (id && version) {
      const account = { id, version, ...body } as Account;
      this.open.set(id, account);
      const former = this.formerUsers.get(account.refs?.login);
      this.formerUsers.delete(account.refs?.login);
      if (former && former !== id) this.sequels.push(() => ({ kind: 'erase', accountId: former }));
      const offered = intent.retainSeconds && keysOf(before).find((key) => !owns(account, key));
      if (offered) this.sequels.push(() => this.take(random, { [offered.type]: offered.value }));
    }
    if (id && kind === 'reserve') {
      this.reservations = [...this.reservations, { reservationId: id, keys }].slice(-RECENT);
    }
    if (id && expiresAt && kind === 'verify') {
      // Now and then somebody else gets to the address first.
      if (random.percent(15))
        this.sequels.push(() => ({ kind: 'create', keys: { email: keys.email ?? '' }, scope }));
      this.sequels.push(() => {
        const code = this.codes.get(String(keys.email));
        return code ? { kind: 'confirm', keys, scope, attempt: { id, code, expiresAt } } : undefined;
      });
    }
  }

  /** Restores a closed account, or has a newcomer take its address and so its ref, and then erases it. */
  private followClosure({ id, refs, keys }: Account, random: Random): void {
    const email = keys.email?.value;
    if (!email || !refs?.login || random.percent(30)) return;
    if (refs.login.endsWith(email.toLowerCase()) && random.percent(60)) {
      this.formerUsers.set(refs.login, id);
      this.sequels.push(() => ({ kind: 'create', keys: { email }, scope: SCOPES[0] }));
    } else {
      this.sequels.push(() => ({ kind: 'restore', accountId: id, keys: { email } }));
    }
  }

  /** The checker could not tell which request caused which closure or grace period. */
  private isAmbiguous({ kind, accountId = '' }: Intent): boolean {
    if (kind === 'grace') return this.hadGrace.has(accountId);
    const opposite = kind === 'close' ? 'restore' : kind === 'restore' && 'close';
    return [...this.unanswered].some((other) => other.kind === opposite && other.accountId === accountId);
  }

  private draw(random: Random, writeId: string): Intent | undefined {
    const account = random.pick([...this.open.values()]);
    const reservation = random.pick(this.reservations);
    const closed = random.pick(this.closed);
    const choice = random.pick(this.choices);
    const change = account && ({ kind: 'change', accountId: account.id } as const);

    switch (choice) {
      case 'change': {
        const removal = random.percent(30) && { [random.pick(['username', 'email'])]: null };
        const keys = random.percent(15) ? {} : { ...drawKeys(random, this.features), ...removal };
        return change && { ...change, keys, ifVersion: random.percent(25) ? account.version : undefined };
      }
      case 'move':
        return change && { ...change, keys: {}, scope: SCOPES.find((scope) => scope !== account.scope) };
      case 'offer': {
        const keys = { [random.pick(Object.keys(account?.keys ?? {})) ?? '']: null };
        return change && { ...change, keys, retainSeconds: RETAIN_SECONDS };
      }
      case 'close':
      case 'erase': {
        if (!account || this.open.size < MIN_ACCOUNTS) return undefined;
        if (choice === 'erase')
          return { kind: choice, accountId: (random.percent(30) && closed) || account.id };
        const retains = this.features === 'all' && random.percent(30);
        return { kind: choice, accountId: account.id, retainSeconds: retains ? RETAIN_SECONDS : undefined };
      }
      case 'suspend':
        return account && { kind: choice, accountId: account.id };
      case 'reinstate': {
        const { id } = random.pick([...this.open.values()].filter(({ suspended }) => suspended)) ?? {};
        return id ? { kind: choice, accountId: id } : undefined;
      }
      case 'grace':
        return (
          account && {
            kind: choice,
            accountId: account.id,
            afterSeconds: GRACE_SECONDS,
            erase: random.percent(50),
          }
        );
      case 'restore': {
        if (!closed) return undefined;
        return {
          kind: choice,
          accountId: closed,
          keys: random.percent(50) ? drawKeys(random, this.features) : undefined,
        };
      }
      case 'verify': {
        const keys = {
          email: emailOf(writeId),
          ...(random.percent(70) && { username: spell(random, VALUES.username) }),
        };
        return { kind: choice, keys, scope: random.pick(SCOPES) };
      }
      case 'reserve':
        return { kind: choice, keys: basicKeys(random) };
      case 'redeem': {
        if (!reservation) return undefined;
        const { username } = reservation.keys;
        const keys =
          username && random.percent(40) ? { username: lookAlike(String(username)) } : reservation.keys;
        return { ...((random.percent(30) && change) || this.create(random, writeId)), ...reservation, keys };
      }
      case 'extend':
      case 'release':
        return reservation && { kind: choice, reservationId: reservation.reservationId };
      default:
        return undefined;
    }
  }

  private create(random: Random, writeId: string) {
    return {
      kind: 'create',
      keys: drawKeys(random, this.features),
      scope: this.features === 'all' ? random.pick(SCOPES) : undefined,
      // Dibs's own ids would show a create that is applied twice. The caller's take another path.
      accountId: random.percent(50) ? `of-${writeId}` : undefined,
    } as const;
  }

  /** The second step of a transfer. */
  private take(random: Random, keys: Keys): Intent | undefined {
    const accountId = random.pick([...this.open.keys()]);
    return accountId ? { kind: 'change', accountId, keys, override: ['retained'] } : undefined;
  }
}
