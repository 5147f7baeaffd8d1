// Holds each provisioner's users to the accounts: whenever a link says that they agree, and in the end.
import { isDeepStrictEqual } from 'node:util';
import { firstSentAt, lastAnsweredAt } from './answers.ts';
import { violation, type Account, type History, type LinkReading, type Violation } from './history.ts';
import { indexBy } from './index-by.ts';
import { isImport, type Ledger } from './ledger.ts';
import { replayAll, type Replay } from './replay.ts';
import { NEVER } from './time.ts';
import { belongs, ifLive, type User } from './users.ts';

export function* checkLinks(history: History, ledger: Ledger): Generator<Violation> {
  const readings = findQuietReadings(history, ledger);
  for (const replay of replayAll(history)) {
    for (const reading of readings) yield* checkReading(replay, reading, ledger);
    yield* checkEnd(replay, history, ledger);
  }
  for (const { provisioner, accountId, state } of history.settled.owedLinks ?? []) {
    yield violation('provisioner_behind', `The link of ${accountId} to ${provisioner} is still ${state}`);
  }
}

/** Those during which no write of the account was under way, and no grace period can have been ending. */
export function findQuietReadings({ linkReadings = [], writes }: History, { reignsOf }: Ledger) {
  const writesOf = indexBy(writes, ({ intent }) => intent.accountId);
  return linkReadings.flatMap((reading) => {
    const { accountId, sentAt, answeredAt } = reading;
    const last = reignsOf(accountId).findLast(({ began }) => began.earliest <= sentAt);
    const isBusy =
      writesOf(accountId).some(
        (write) => firstSentAt(write) <= answeredAt && sentAt <= lastAnsweredAt(write),
      ) || Date.parse(last?.account.closesAt ?? '') <= answeredAt;
    return last && !isBusy
      ? { ...reading, account: last.ended.earliest > sentAt ? last.account : undefined }
      : [];
  });
}

function* checkReading(replay: Replay, reading: LinkReading & { account?: Account }, ledger: Ledger) {
  const { system, stepsOf } = replay;
  const { accountId, account, sentAt, answeredAt } = reading;
  const link = reading.links.find(({ provisioner }) => provisioner === system.name);
  if (link && link.state !== 'in_step') return;

  const changes = stepsOf(accountId).filter(
    ({ call, before, after }) => after !== before && (call.at ?? 0) <= answeredAt,
  );
  const first = changes.findLastIndex(({ call }) => (call.at ?? 0) < sentAt);
  if (first < 0 && !link && wasImported(accountId, ledger)) return;
  const meanwhile = first < 0 ? [undefined, ...changes] : changes.slice(first);
  // Dibs cannot know of an edit by hand.
  if (
    meanwhile.some(
      (step) => step?.call.action === 'tamper' || agrees(replay, step?.after, account, link?.ref),
    )
  )
    return;
  yield violation(
    'untrue_link',
    `${system.name} differed from ${accountId} at ${sentAt}, and no link showed it`,
  );
}

function* checkEnd(replay: Replay, { settled }: History, ledger: Ledger) {
  const { system, rows, stepsOf } = replay;
  const refsOf = new Map(settled.accounts.map(({ id, refs }) => [id, refs]));
  const open = new Map(
    ledger.reigns.flatMap(({ account, ended }) => (ended === NEVER ? [[account.id, account]] : [])),
  );

  for (const [id, account] of open) {
    // An import tells no provisioner. Only a sync gives such an account its user.
    const isUnknown = !system.drifts && wasImported(id, ledger) && stepsOf(id).every(({ after }) => !after);
    if (!isUnknown && !agrees(replay, rows.get(id), account, refsOf.get(id)?.[system.name])) {
      yield violation(
        'provisioner_behind',
        `${system.name} differs from version ${account.version} of ${id}`,
      );
    }
  }
  for (const [id, { isMarked }] of rows) {
    const mayBeKept = isMarked && ledger.reignsOf(id).length > 0 && !ledger.isErased(id);
    if (!open.has(id) && !mayBeKept) yield violation('orphan', `${system.name} has a stray account ${id}`);
  }
}

const wasImported = (id: string, { reignsOf }: Ledger) =>
  reignsOf(id).some(({ entry }) => isImport(entry.event));

const valuesOf = ({ keys, data, scope, suspended }: Account) => [
  keys,
  data,
  scope ?? null,
  suspended ?? false,
];

/** `account` is absent if it is closed, and `ref` is the one that Dibs shows. */
function agrees({ system }: Replay, row?: User, account?: Account, ref?: string | null): boolean {
  const user = ifLive(row);
  if (!account || !belongs(system, account)) return !user && !ref;
  return (
    !!user && user.ref === (ref ?? undefined) && isDeepStrictEqual(valuesOf(user.account), valuesOf(account))
  );
}
