import { randomInt } from 'node:crypto';
import { readFile, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { Command, InvalidArgumentError, Option } from 'commander';
import { startStack } from '../stack.ts';
import { findViolations } from './checker/index.ts';
import { LAYOUTS } from './cluster.ts';
import { describeRun, findGaps } from './report.ts';
import { runChaos, type Options, type Run } from './run.ts';

/** One fault in Dibs tends to show many times over. */
const VIOLATIONS_SHOWN = 30;

function wholeNumber(text: string): number {
  if (!/^\d{1,9}$/.test(text)) throw new InvalidArgumentError('Use a whole number.');
  return Number(text);
}

/** Prints the verdict, and returns whether the run passed. */
function judge(run: Run): boolean {
  const violations = findViolations(run.history);
  const gaps = findGaps(run);
  console.log(`\n${describeRun(run)}\n\nViolations: ${violations.length}`);
  for (const { kind, detail } of violations.slice(0, VIOLATIONS_SHOWN)) console.log(`  ${kind}: ${detail}`);
  for (const gap of gaps) console.log(`The run proves too little. ${gap}.`);
  return violations.length === 0 && gaps.length === 0;
}

async function runAndJudge(options: Options, keep: boolean): Promise<boolean> {
  // A server that is killed loses nothing that the operating system has, so waiting for the disk would test no more.
  const stack = await startStack({ throwaway: true });
  console.error(`Seed ${options.seed}, in ${stack.dir}`);
  let passed = false;
  try {
    const run = await runChaos(stack, options, console.error);
    await writeFile(join(stack.dir, 'history.json'), JSON.stringify(run, null, 1));
    passed = judge(run);
    return passed;
  } finally {
    await stack.stop({ keep: keep || !passed });
    if (keep || !passed) console.error(`The history, the logs and the databases are in ${stack.dir}`);
  }
}

const { check, keep, ...options } = new Command('npm run chaos --')
  .description('Break Dibs while clients race for keys, then check every answer that they got.')
  .option('--seed <number>', 'decides the choices of clients and faults', wholeNumber, randomInt(1e9))
  .option('--operations <count>', 'the least number of writes to send', wholeNumber, 2000)
  .option('--faults <count>', 'how many faults must hit', wholeNumber, 50)
  .addOption(
    new Option('--roles <layout>', 'the roles of the processes').choices(Object.keys(LAYOUTS)).default('all'),
  )
  .option('--upgrade-from <folder>', 'start on this built release, and upgrade in place of faults', (path) =>
    resolve(path),
  )
  .option('--keep', 'keep the history and the logs of a run that passes too', false)
  .option('--check <file>', 'run nothing, and check a kept history.json again')
  .parse()
  .opts<Options & { keep: boolean; check?: string }>();

// Exiting, unlike dying of the signal, resumes a paused worker.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(1));

try {
  const passed = check
    ? judge(JSON.parse(await readFile(check, 'utf8')) as Run)
    : await runAndJudge(options, keep);
  process.exitCode = passed ? 0 : 1;
} catch (error) {
  console.error(`chaos: ${error instanceof Error ? error.message : String(error)}`);
  process.exitCode = 1;
}
// After an error, clients may still be retrying.
process.stdout.write('', () => process.exit());
