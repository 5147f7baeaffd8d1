import { isAcknowledged, isBinding, isFinal } from './checker/answers.ts';
import type { Write } from './checker/history.ts';
import { findUnproven, kindOf } from './kinds.ts';
import type { Run } from './run.ts';

/** About half succeed. A Dibs that refused nearly everything would break no promise, and prove nothing. */
const MIN_SUCCESS_PERCENT = 15;

/** Why a run without violations would be no evidence. */
export function findGaps({ options, features = 'basic', strikes, unseen = [], history }: Run): string[] {
  const { writes, lookUps, explanations } = history;
  const succeeded = writes.filter(isAcknowledged);
  const hits = strikes.filter(({ hit }) => hit).length;
  const gaps = findUnproven(writes, features).map((kind) => `No ${kind} succeeded`);
  if (succeeded.length * 100 < writes.length * MIN_SUCCESS_PERCENT) {
    gaps.push(`Only ${succeeded.length} of ${writes.length} writes succeeded`);
  }
  if (hits < options.faults) gaps.push(`Only ${hits} of ${options.faults} faults hit anything`);
  if (!writes.some((write) => outcomeOf(write) === 'conflict')) gaps.push('No writes competed for a key');
  if (!lookUps.some(({ owner }) => owner)) gaps.push('No look-up found an owner');
  if (features === 'all' && !explanations?.length) gaps.push('No refusal was explained');
  return [...gaps, ...unseen.map((text) => `The search for private values never came across "${text}"`)];
}

export function describeRun({ options, seconds, strikes, recorded, provisioner, history }: Run): string {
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

  return [
    `Seed ${options.seed}, roles ${options.roles}, ${seconds} s: ${writes.length} writes, ${recorded} recorded operations, ` +
      `${lookUps.length} look-ups, ${explanations.length} explanations, ` +
      `${settled.feed.length} events, ${delivered.length} deliveries`,
    table([['Fault', 'struck', 'hit'], ...faults]),
    table([['Outcome', ...kinds, 'all'], ...outcomes]),
    `Attempts: ${answers.length}, of which ${withStatus(0)} lost their connection, ` +
      `${withStatus(202)} got 202 and ${withStatus(503)} got 503`,
    `Provisioners: ${provisioner.calls} calls, of which ${provisioner.errors} failed, ${refused.length} were ` +
      `refused, ${provisioner.repeats} were repeats and ${provisioner.afterUndo} came after their undo`,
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
