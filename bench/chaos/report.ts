import { isAcknowledged, isBinding, isFinal } from './checker/answers.ts';
import type { History, Write } from './checker/history.ts';
import { readLedger } from './checker/ledger.ts';
import { findQuietReadings } from './checker/links.ts';
import { countCases, findUnproven, kindOf } from './proofs.ts';
import type { Run } from './run.ts';

/** About half succeed. A Dibs that refused nearly everything would break no promise, and prove nothing. */
const MIN_SUCCESS_PERCENT = 15;

/** Why a run without violations would be no evidence. */
export function findGaps({
  options,
  features = 'basic',
  strikes,
  unseen = [],
  repaired,
  history,
}: Run): string[] {
  const { writes, lookUps, explanations } = history;
  const succeeded = writes.filter(isAcknowledged);
  const hits = strikes.filter(({ hit }) => hit).length;
  const gaps = findUnproven({ ...history, repaired }, features);
  if (succeeded.length * 100 < writes.length * MIN_SUCCESS_PERCENT) {
    gaps.push(`Only ${succeeded.length} of ${writes.length} writes succeeded`);
  }
  if (hits < options.faults) gaps.push(`Only ${hits} of ${options.faults} faults hit anything`);
  if (!writes.some((write) => outcomeOf(write) === 'conflict')) gaps.push('No writes competed for a key');
  if (!lookUps.some(({ owner }) => owner)) gaps.push('No look-up found an owner');
  if (features === 'all' && !explanations?.length) gaps.push('No refusal was explained');
  if (features === 'all' && countJudged(history) === 0)
    gaps.push('No link was read while its account was at rest');
  return [...gaps, ...unseen.map((text) => `The search for private values never came across "${text}"`)];
}

const countJudged = (history: History) => findQuietReadings(history, readLedger(history)).length;

export function describeRun(run: Run): string {
  const { options, features, seconds, strikes, recorded, provisioner, repaired = {}, history } = run;
  const { writes, lookUps, explanations = [], refused = [], delivered = [], settled } = history;
  const answers = writes.flatMap((write) => write.answers);
  const withStatus = (status: number) => answers.filter((answer) => answer.status === status).length;
  const kinds = distinct(writes.map(kindOf));

  const faults = distinct(strikes.map(({ kind }) => kind)).map((kind) => {
    const all = strikes.filter((strike) => strike.kind === kind);
    return [kind, all.length, all.filter(({ hit }) => hit).length];
  });
  const outcomes = distinct(writes.map(outcomeOf)).map((outcome) => {
    const all = writes.filter((write) => outcomeOf(write) === outcome);
    return [
      outcome,
      ...kinds.map((kind) => all.filter((write) => kindOf(write) === kind).length),
      all.length,
    ];
  });

  const cases = [
    ...Object.entries(countCases({ ...history, repaired })),
    ...['missing', 'orphan', 'absent'].map((one) => [
      `A sync repaired a user that was ${one}`,
      repaired[one] ?? 0,
    ]),
    ['An operation was abandoned', readLedger(history).abandoned.length],
    ["An account's links were held to its users", countJudged(history)],
  ];

  return [
    `Seed ${options.seed}, roles ${options.roles}, ${seconds} s: ${writes.length} writes, ${recorded} recorded operations, ` +
      `${lookUps.length} look-ups, ${explanations.length} explanations, ` +
      `${settled.feed.length} events, ${delivered.length} deliveries`,
    table([['Fault', 'struck', 'hit'], ...faults]),
    table([['Outcome', ...kinds, 'all'], ...outcomes]),
    ...(features === 'all' ? [table([['Case', 'times'], ...cases])] : []),
    `Attempts: ${answers.length}, of which ${withStatus(0)} lost their connection, ` +
      `${withStatus(202)} got 202 and ${withStatus(503)} got 503`,
    `Provisioners: ${provisioner.calls} calls, of which ${provisioner.errors} failed, ${refused.length} were ` +
      `refused, ${provisioner.repeats} were repeats and ${provisioner.afterUndo} came after their undo`,
    `Every key was unblocked within ${Math.ceil((settled.unblockedAfterMs ?? 0) / 1000)} s of the last repair`,
  ].join('\n\n');
}

function outcomeOf(write: Write): string {
  if (isAcknowledged(write)) return 'succeeded';
  const answer = write.answers.find(isBinding) ?? write.answers.findLast(isFinal) ?? write.answers.at(-1);
  return answer?.body?.code ?? 'unanswered';
}

const distinct = <T extends string>(items: T[]) => [...new Set(items)].sort();

function table(rows: (string | number)[][]): string {
  const width = (column: number) => Math.max(...rows.map((row) => String(row[column]).length));
  const pad = (cell: string | number, column: number) =>
    column === 0 ? String(cell).padEnd(width(0)) : String(cell).padStart(width(column));
  return rows.map((row) => row.map(pad).join('  ')).join('\n');
}
