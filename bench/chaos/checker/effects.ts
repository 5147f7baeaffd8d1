import { isDeepStrictEqual } from 'node:util';
import { agreementOf, isAcknowledged, successOf } from './answers.ts';
import { violation, type Account, type History, type Intent, type Violation, type Write } from './history.ts';
import { keysOf, owns, valuesOf } from './keys.ts';
import { isImport, isVersion, type Entry, type Ledger } from './ledger.ts';

const EVENT_OF: Partial<Record<Intent['kind'], string>> = {
  create: 'account.created',
  confirm: 'account.created',
  import: 'account.created',
  change: 'account.updated',
  restore: 'account.restored',
  close: 'account.closed',
  erase: 'account.erased',
  reserve: 'reservation.created',
  release: 'reservation.released',
};

/** An extension has no event, and the replay of holds relies on its expiry. An attempt holds all but its address. */
const eventOf = ({ kind, keys }: Intent) =>
  kind === 'verify' && Object.keys(keys).length > 1 ? 'reservation.created' : EVENT_OF[kind];

/** Every acknowledged write is in the feed once, as it was asked for and answered, and nothing else is. */
export function* checkEffects(history: History, ledger: Ledger): Generator<Violation> {
  for (const write of history.writes) yield* checkWrite(write, ledger);

  // An attempt that ends releases its reservation unasked.
  const ofAttempts = new Set(
    ledger.entries.flatMap(({ event, askers }) =>
      askers[0]?.intent.kind === 'verify' ? event.data.reservationId : [],
    ),
  );
  for (const entry of ledger.entries) {
    const { type, data } = entry.event;
    // A retention that an override ends is part of that write, whose own event is checked.
    if (/^(reservation\.expired|retention\.ended|operation\.failed|duplicate\.)/.test(type)) continue;
    if (type !== 'reservation.released' || !ofAttempts.has(data.reservationId))
      yield* checkCause(entry, history);
  }

  for (const reign of ledger.reigns) {
    const { account, entry } = reign;
    const [write] = entry.askers;
    const all = ledger.reignsOf(account.id);
    if (write && !followsFrom(account, all[all.indexOf(reign) - 1]?.account, write.intent)) {
      yield violation(
        'applied_wrongly',
        `Version ${account.version} of ${account.id} is not what ${write.id} asked`,
      );
    }
  }
}

function* checkWrite(write: Write, { effectsOf }: Ledger): Generator<Violation> {
  const expected = eventOf(write.intent);
  const effects = effectsOf(write.id).filter(({ event }) => event.type === expected);
  const name = `${write.id} (${write.intent.kind})`;
  if (effects.length > 1) yield violation('applied_twice', `${name} has ${effects.length} events`);
  if (!expected || !isAcknowledged(write)) return;

  const [effect] = effects;
  const told = successOf(write)?.body;
  if (!effect) yield violation('write_lost', `${name} was acknowledged, and has no event`);
  if (effect?.account && told && !isDeepStrictEqual(told, effect.account)) {
    yield violation('untrue_answer', `${name} was answered with another account than it made`);
  }
}

function* checkCause({ event, account, askers }: Entry, history: History): Generator<Violation> {
  const name = `Event ${event.id} (${event.type})`;
  if (history.cancelled.includes(event.data.operationId ?? '')) {
    yield violation('refusal_applied', `${name} is of an operation that was cancelled`);
  }
  if (isVersion(event) && !isImport(event) && !account) {
    yield violation('provisioner_behind', `${name} never reached the provisioner`);
    return;
  }

  const agreed = askers.filter(agreementOf);
  if (askers.length === 0) yield violation('orphan', `${name} belongs to no write`);
  else if (agreed.length === 0) yield violation('refusal_applied', `${name} was refused to its client`);
  // Erasing twice is allowed. Closing or releasing twice is a 404.
  if (agreed.filter(({ intent }) => intent.kind !== 'erase').length > 1) {
    yield violation('untrue_answer', `${name} was acknowledged to more than one write`);
  }
}

function followsFrom(account: Account, previous: Account | undefined, intent: Intent): boolean {
  const { kind, accountId = account.id, scope = previous?.scope, ifVersion = previous?.version } = intent;
  // A closure takes a version too.
  const step = kind === 'restore' ? 2 : 1;
  return (
    (kind === 'change' || kind === 'restore') === (previous !== undefined) &&
    account.id === accountId &&
    ifVersion === previous?.version &&
    account.version === (previous?.version ?? 0) + step &&
    (account.scope ?? null) === (scope ?? null) &&
    (kind !== 'confirm' || account.keys.email?.verified === true) &&
    hasKeysAsked(account, previous, intent)
  );
}

function hasKeysAsked(account: Account, previous: Account | undefined, { kind, keys }: Intent): boolean {
  // A restore that names no keys gets those that are still retained.
  if (!keys) return keysOf(account).every((key) => owns(previous, key));

  const kept = kind === 'change' ? previous : undefined;
  return Object.keys({ ...kept?.keys, ...keys, ...account.keys }).every((type) => {
    const [given, before] = [keys[type], valuesOf(kept, type)];
    const asked =
      typeof given === 'string' ? replacePrimary(before, given) : given === undefined ? before : given;
    return isDeepStrictEqual(valuesOf(account, type), asked ?? []);
  });
}

const replacePrimary = ([, ...others]: string[], primary: string) => [
  primary,
  ...others.filter((other) => other.toLowerCase() !== primary.toLowerCase()),
];
