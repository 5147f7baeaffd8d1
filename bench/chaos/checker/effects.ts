import { isDeepStrictEqual } from 'node:util';
import { agreementOf, firstSentAt, isAcknowledged, successOf } from './answers.ts';
import { violation, type Account, type History, type Intent, type Violation, type Write } from './history.ts';
import { keysOf, owns, valuesOf } from './keys.ts';
import {
  isImport,
  isSameVersion,
  isSuspension,
  isVersion,
  type Entry,
  type Ledger,
  type Reign,
} from './ledger.ts';
import { mayOverlap } from './time.ts';

const EVENT_OF: Partial<Record<Intent['kind'], string>> = {
  create: 'account.created',
  confirm: 'account.created',
  import: 'account.created',
  change: 'account.updated',
  restore: 'account.restored',
  close: 'account.closed',
  erase: 'account.erased',
  suspend: 'account.suspended',
  grace: 'account.suspended',
  reinstate: 'account.reinstated',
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
    if (/^(reservation\.expired|retention\.ended|operation\.|duplicate\.|link\.(missing|refused))/.test(type))
      continue;
    if (type !== 'reservation.released' || !ofAttempts.has(data.reservationId))
      yield* checkCause(entry, history);
  }

  for (const reign of ledger.reigns) {
    const { account, entry } = reign;
    const [write] = entry.askers;
    const all = ledger.reignsOf(account.id);
    const earlier = all.slice(0, all.indexOf(reign));
    if (
      write &&
      !(followsFrom(reign, earlier.at(-1)?.account, write.intent) && heedsIfMatch(write, earlier))
    ) {
      yield violation(
        'applied_wrongly',
        `Version ${account.version} of ${account.id} is not what ${write.id} asked`,
      );
    }
  }
}

function* checkWrite(write: Write, { effectsOf, reignsOf }: Ledger): Generator<Violation> {
  const expected = eventOf(write.intent);
  const effects = effectsOf(write.id).filter(({ event }) => event.type === expected);
  const name = `${write.id} (${write.intent.kind})`;
  if (effects.length > 1) yield violation('applied_twice', `${name} has ${effects.length} events`);
  if (!expected || !isAcknowledged(write)) return;

  const [effect] = effects;
  const told = successOf(write)?.body;
  if (!effect && !wasSoAlready(write, reignsOf(write.intent.accountId)))
    yield violation('write_lost', `${name} was acknowledged, and has no event`);
  if (effect?.account && told && !isSameVersion(told, effect.account)) {
    yield violation('untrue_answer', `${name} was answered with another account than it made`);
  }
}

/** Suspending an account that is suspended changes nothing, and neither does reinstating one that is not. */
function wasSoAlready(write: Write, reigns: Reign[]): boolean {
  const { kind } = write.intent;
  const asking = { sentAt: firstSentAt(write), answeredAt: agreementOf(write)?.answeredAt ?? 0 };
  const told = successOf(write)?.body;
  return reigns.some(
    (reign) =>
      kind === (reign.account.suspended ? 'suspend' : 'reinstate') &&
      mayOverlap(reign, asking) &&
      (!told || isSameVersion(told, reign.account)),
  );
}

function* checkCause({ event, account, askers, isDue }: Entry, history: History): Generator<Violation> {
  const name = `Event ${event.id} (${event.type})`;
  if (history.cancelled.includes(event.data.operationId ?? '')) {
    yield violation('refusal_applied', `${name} is of an operation that was cancelled`);
  }
  if (isVersion(event) && !isImport(event) && !account) {
    yield violation('provisioner_behind', `${name} never reached the provisioner`);
    return;
  }

  const agreed = askers.filter(agreementOf);
  if (isDue && agreed.length === 0) return;
  if (askers.length === 0) yield violation('orphan', `${name} belongs to no write`);
  else if (agreed.length === 0) yield violation('refusal_applied', `${name} was refused to its client`);
  // Erasing twice is allowed. Closing or releasing twice is a 404.
  if (agreed.filter(({ intent }) => intent.kind !== 'erase').length > 1) {
    yield violation('untrue_answer', `${name} was acknowledged to more than one write`);
  }
}

/** Only a suspension may come between the version that a write names and its own, and only once it has been sent. */
function heedsIfMatch(write: Write, earlier: Reign[]): boolean {
  const { ifVersion } = write.intent;
  const index = earlier.findIndex(({ account }) => account.version === ifVersion);
  const cameBetween = ({ entry, began }: Reign) =>
    isSuspension(entry.event) && firstSentAt(write) <= began.latest;
  return ifVersion === undefined || (index >= 0 && earlier.slice(index + 1).every(cameBetween));
}

function followsFrom(
  { account, entry: { event } }: Reign,
  previous: Account | undefined,
  intent: Intent,
): boolean {
  const { kind, accountId = account.id, scope = previous?.scope, afterSeconds, erase = false } = intent;
  if (isSuspension(event)) {
    const closesAt =
      afterSeconds && new Date(Date.parse(event.timestamp) + afterSeconds * 1000).toISOString();
    return (
      account.version === (previous?.version ?? 0) + 1 &&
      event.type === EVENT_OF[kind] &&
      account.closesAt === closesAt &&
      erase === (event.data.erase ?? false)
    );
  }
  // A closure takes a version too.
  const step = kind === 'restore' ? 2 : 1;
  return (
    (kind === 'change' || kind === 'restore') === (previous !== undefined) &&
    account.id === accountId &&
    account.suspended === previous?.suspended &&
    account.closesAt === (kind === 'change' ? previous?.closesAt : undefined) &&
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
