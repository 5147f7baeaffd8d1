// What `dibs sync` prints, and what it writes to its report.
import {
  countDestructive,
  repairable,
  SITUATIONS,
  total,
  type Comparison,
  type ComparisonOptions,
  type Finding,
  type Situation,
} from '../model/comparison.ts';
import { toCsv } from '../readers/spreadsheet.ts';
import { count } from './import-report.ts';

const MEANINGS: Record<Situation, string> = {
  orphan: 'left by a closed account or a failed sign-up',
  differs: 'the user has other values than its account',
  matched: 'a user and an account that are not linked yet',
  stranger: 'a user with no account',
  missing: 'the linked user has gone',
  absent: 'an account that has no user yet',
  disputed: 'several matches, or an unproven one',
};

const users = (number: number) => `${count(number)} ${number === 1 ? 'user' : 'users'}`;

export function describeProgress({ runId, step, listed, found, repaired, lastError }: Comparison): string {
  if (!runId) return 'Waiting for a worker…';
  const progress =
    step === 'repairs'
      ? `Repaired ${count(total(repaired))} of ${count(total(found))}`
      : `Compared ${users(listed)}`;
  return lastError ? `${progress}. Trying again: ${lastError}` : `${progress}…`;
}

interface Context {
  /** The file that the cases were written to. */
  report?: string;
  /** How many of the disputed matches `--match` could prove. */
  unproven: number;
}

export function summarize(comparison: Comparison, context: Context): string[] {
  const { found, repaired, options, passedOver } = comparison;
  const width = count(Math.max(0, ...Object.values(found))).length;
  const rows = SITUATIONS.filter((situation) => found[situation]).map((situation) => {
    const wasTried = comparison.status !== 'braked' && repairable(options).includes(situation);
    const outcome = wasTried ? ` (${count(repaired[situation] ?? 0)} repaired)` : '';
    return `  ${count(found[situation] ?? 0).padStart(width)} ${situation.padEnd(9)} ${MEANINGS[situation]}${outcome}`;
  });
  return [
    headline(comparison),
    ...rows,
    ...(passedOver > 0
      ? [`Passed over, because writes were changing them: ${count(passedOver)}. Another run takes them in.`]
      : []),
    ...advise(comparison, context),
  ];
}

export function headline({
  provisioner,
  status,
  listed,
  found,
  repaired,
  options,
  lastError,
}: Comparison): string {
  const left = total(found) - total(repaired);
  const isListed = !options.assumeAbsent || listed > 0;
  const compared = isListed
    ? `${provisioner} has ${users(listed)}`
    : `Dibs cannot see the users of ${provisioner}, and went by its own links`;
  const changes = options.apply ? `${count(total(repaired))} repaired` : 'Nothing was changed';
  switch (status) {
    case 'failed':
    case 'cancelled':
    case 'running': {
      const ending =
        status === 'failed' ? `failed: ${lastError?.replace(/[.?]$/, '') ?? ''}` : `was cancelled`;
      return `The sync of ${provisioner} ${ending}. ${changes}, and what it found may be incomplete.`;
    }
    case 'braked':
      return `${compared}. Nothing was changed, because this would overwrite or remove ${count(countDestructive(found, options))} of them.`;
    case 'finished':
      if (total(found) === 0) return `${compared}${isListed ? ', and nothing' : '. Nothing'} is out of step.`;
      return options.apply ? `${compared}. ${changes}, ${count(left)} left.` : `${compared}. ${changes}.`;
  }
}

/** Each command that is suggested repairs only what its line names. */
const REMEDIES: { purpose: string; situations: Situation[]; flags: ComparisonOptions }[] = [
  { purpose: 'repair', situations: ['orphan', 'differs', 'absent'], flags: {} },
  { purpose: 'adopt', situations: ['matched', 'stranger'], flags: { adopt: true } },
  { purpose: 'recreate', situations: ['missing'], flags: { recreate: true } },
];

function advise(comparison: Comparison, { report, unproven }: Context): string[] {
  const { provisioner, status, found, repaired, options } = comparison;
  const command = (more: ComparisonOptions) =>
    `dibs sync ${provisioner}${flagsOf({ match: options.match, assumeAbsent: options.assumeAbsent, ...more })}`;
  if (status === 'failed' || status === 'cancelled') return [`To start again:  ${command(options)}`];
  const isLeft = (situation: Situation) => (found[situation] ?? 0) > (repaired[situation] ?? 0);
  const isOpen = (situation: Situation) =>
    isLeft(situation) &&
    !repairable(options).includes(situation) &&
    (options.only?.includes(situation) ?? true);

  const remedies = REMEDIES.map(({ purpose, situations, flags }) => {
    const open = situations.filter(isOpen);
    const only = options.only || purpose !== 'repair' ? open : undefined;
    return (
      open.length > 0 && `To ${purpose} ${open.join(', ')}:  ${command({ apply: true, ...flags, only })}`
    );
  });
  return [
    SITUATIONS.some(isLeft) &&
      (report ? `Every case is in ${report}.` : `To see each case:  ${command({})} --report cases.csv`),
    unproven > 0 && `If a shared key proves a match, trust its type:  ${command({})} --match TYPE`,
    status === 'braked' &&
      `If the cases are right, lift the brake:  ${command({ ...options, max: countDestructive(found, options) })}`,
    ...remedies,
    Boolean(repaired.matched) &&
      `The newly linked users keep their own values. To see which differ:  ${command({})}`,
  ].filter((line) => typeof line === 'string');
}

function flagsOf({ apply, adopt, recreate, assumeAbsent, only, match = [], max }: ComparisonOptions): string {
  const flags = [
    apply && '--apply',
    adopt && '--adopt',
    recreate && '--recreate',
    assumeAbsent && '--assume-absent',
    only && `--only ${only.join()}`,
    ...match.map((type) => `--match ${type}`),
    max !== undefined && `--max ${max}`,
  ];
  return flags.map((flag) => (flag ? ` ${flag}` : '')).join('');
}

export const FINDINGS_HEADER = toCsv([
  ['situation', 'account', 'ref', 'field', 'in_dibs', 'in_system', 'outcome', 'note'],
]);

/** A line for each value that differs, or else one for the case. */
export function findingsToCsv(findings: Finding[]): string {
  const asText = (value: unknown) => (typeof value === 'string' ? value : JSON.stringify(value ?? undefined));
  return toCsv(
    findings.flatMap(({ situation, accountId, ref, differences = [], outcome, note }) =>
      (differences.length > 0 ? differences : [undefined]).map((one) => {
        return [situation, accountId, ref, one?.field, asText(one?.dibs), asText(one?.system), outcome, note];
      }),
    ),
  );
}
