import { isDeepStrictEqual } from 'node:util';
import { isAcknowledged, successOf } from './answers.ts';
import { violation, type Account, type History, type Violation, type Write } from './history.ts';
import { closuresOf, isVersion, type Entry, type Ledger } from './ledger.ts';

/** Every acknowledged write is in the feed once, as it was asked for and answered, and nothing else is. */
export function* checkEffects(history: History, ledger: Ledger): Generator<Violation> {
  for (const write of history.writes) yield* checkWrite(write, ledger);
  for (const entry of ledger.entries) yield* checkCause(entry, history);
  for (const versions of ledger.versions.values()) {
    for (const [index, { account, write }] of versions.entries()) {
      if (write && !followsFrom(account, versions[index - 1]?.account, write)) {
        yield violation(
          'applied_wrongly',
          `Version ${account.version} of ${account.id} is not what ${write.id} asked`,
        );
      }
    }
  }
}

function* checkWrite(write: Write, { entries }: Ledger): Generator<Violation> {
  const effects = entries.filter((entry) => isEffectOf(write, entry));
  const name = `${write.id} (${write.intent.kind})`;
  if (effects.length > 1) yield violation('applied_twice', `${name} has ${effects.length} events`);
  // An extension has no event. The replay of holds relies on its expiry instead.
  if (!isAcknowledged(write) || write.intent.kind === 'extend') return;

  const [effect] = effects;
  const told = successOf(write)?.body;
  if (!effect) yield violation('write_lost', `${name} was acknowledged, and has no event`);
  if (effect?.account && told && !isDeepStrictEqual(told, effect.account)) {
    yield violation('untrue_answer', `${name} was answered with another account than it made`);
  }
}

function isEffectOf(write: Write, entry: Entry): boolean {
  const { intent } = write;
  const { type, data } = entry.event;
  switch (intent.kind) {
    case 'close':
      return type === 'account.closed' && data.accountId === intent.accountId;
    case 'erase':
      return type === 'account.erased' && data.accountId === intent.accountId;
    case 'release':
      return type === 'reservation.released' && data.reservationId === intent.reservationId;
    default:
      return entry.write === write;
  }
}

function* checkCause(entry: Entry, history: History): Generator<Violation> {
  const { event } = entry;
  const name = `Event ${event.id} (${event.type})`;
  if (event.type === 'reservation.expired' || event.type === 'operation.failed') return;
  if (event.type.startsWith('duplicate.')) return;
  if (history.cancelled.includes(event.data.operationId ?? '')) {
    yield violation('refusal_applied', `${name} is of an operation that was cancelled`);
  }
  if (isVersion(event) && !entry.account) {
    yield violation('provisioner_behind', `${name} never reached the provisioner`);
    return;
  }

  const askers =
    event.type === 'account.closed'
      ? closuresOf(history, event.data.accountId)
      : history.writes.filter((write) => isEffectOf(write, entry));
  const acknowledged = askers.filter(isAcknowledged);
  if (askers.length === 0) yield violation('orphan', `${name} belongs to no write`);
  else if (acknowledged.length === 0) yield violation('refusal_applied', `${name} was refused to its client`);
  // Erasing twice is allowed. Closing or releasing twice is a 404.
  if (acknowledged.filter(({ intent }) => intent.kind !== 'erase').length > 1) {
    yield violation('untrue_answer', `${name} was acknowledged to more than one write`);
  }
}

function followsFrom(account: Account, previous: Account | undefined, { intent }: Write): boolean {
  if (intent.kind !== (previous ? 'change' : 'create') || !('keys' in intent)) return false;
  if ('ifVersion' in intent && intent.ifVersion !== undefined && intent.ifVersion !== previous?.version)
    return false;
  const asked = Object.entries({ ...valuesOf(previous), ...intent.keys }).filter(
    ([, value]) => value !== null,
  );
  return (
    account.id === (('accountId' in intent ? intent.accountId : undefined) ?? account.id) &&
    account.version === (previous?.version ?? 0) + 1 &&
    isDeepStrictEqual(valuesOf(account), Object.fromEntries(asked))
  );
}

const valuesOf = (account: Account | undefined): Record<string, string | null> =>
  Object.fromEntries(Object.entries(account?.keys ?? {}).map(([type, { value }]) => [type, value]));
