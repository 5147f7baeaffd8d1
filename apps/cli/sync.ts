import { open, type FileHandle } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  describeProgress,
  FINDINGS_HEADER,
  findingsToCsv,
  headline,
  summarize,
} from '../../libs/bulk/comparison-report.ts';
import {
  SITUATIONS,
  total,
  type Comparison,
  type ComparisonOptions,
  type Situation,
} from '../../libs/model/comparison.ts';
import { UNPROVEN } from '../../libs/model/situations.ts';
import { endComparison, findComparison, findLatestComparison } from '../../libs/store/comparisons.ts';
import type { Database } from '../../libs/store/database.ts';
import { countNotes, listFindings } from '../../libs/store/findings.ts';
import { describeFault, Fault, systemCause } from '../../libs/telemetry/fault.ts';
import { urlOfRun } from '../../libs/temporal/runs.ts';
import { ALREADY_RUNNING, startComparison } from '../../libs/transactions/comparisons.ts';
import { comparisonWorkflowId } from '../../workflows/contract.ts';
import { print, withDatabase, type Environment, type GlobalOptions } from './environment.ts';

type SyncOptions = GlobalOptions &
  Omit<ComparisonOptions, 'max' | 'only'> & { max?: string; only?: string; report?: string };

const EXIT_LEFT = 1;
const EXIT_FAILED = 2;

const LOOK_EVERY_MS = 200;
/** How often to print progress where it cannot be rewritten in place, as in a log. */
const PRINT_EVERY_MS = 10_000;
/** A worker looks for new syncs every second. */
const WORKER_PATIENCE_MS = 30_000;
const FINDINGS_PER_PAGE = 1000;

export async function syncCommand(
  name: string,
  { config, json, report: path, max, only, ...flags }: SyncOptions,
): Promise<void> {
  let report: FileHandle | undefined;
  try {
    if (max !== undefined && !/^\d{1,9}$/.test(max)) throw new Fault('--max takes a whole number.');
    const options = {
      ...flags,
      only: only?.split(',').map(readSituation),
      max: max === undefined ? undefined : Number(max),
    };
    report = path === undefined ? undefined : await openReport(path);

    await withDatabase({ config }, async (db, environment) => {
      const ended = await follow(db, environment, await start(db, environment, name, options));
      if (report) await writeReport(db, ended, report);
      const { id, status, listed, passedOver, found, repaired, lastError } = ended;
      const lines = summarize(ended, { report: path, unproven: await countNotes(db, id, UNPROVEN) });
      print(
        { json },
        { id, status, listed, passedOver, found, repaired, lastError: lastError ?? undefined },
        lines,
      );
      if (status === 'failed' || status === 'cancelled') process.exitCode = EXIT_FAILED;
      else if (total(found) > total(repaired)) process.exitCode = EXIT_LEFT;
    });
  } catch (error) {
    console.error(`dibs: ${error instanceof Error ? error.message : String(error)}`);
    process.exitCode = EXIT_FAILED;
  } finally {
    await report?.close();
  }
}

function readSituation(name: string): Situation {
  const situation = SITUATIONS.find((one) => one === name);
  if (!situation) throw new Fault(`--only takes some of ${SITUATIONS.join()}.`);
  return situation;
}

/** Waits for the end of a sync that is running already, since that one may have other options, and an older listing. */
async function start(
  db: Database,
  environment: Environment,
  name: string,
  options: ComparisonOptions,
): Promise<Comparison> {
  const { config } = environment;
  const started = await db.transaction((tx) => startComparison(tx, config, name, options));
  if (!('kind' in started)) return started;
  const running = started === ALREADY_RUNNING && (await findLatestComparison(db, name));
  if (running) {
    console.error(`Waiting for the sync of ${name} that is running. This command's own comes next.`);
    const ended = await follow(db, environment, running);
    console.error(`That sync has ended: ${headline(ended)}`);
    if (total(ended.found) > 0) console.error(`Its cases are at GET /v1/syncs/${ended.id}/findings.`);
    return start(db, environment, name, options);
  }
  const [error] = started.errors;
  if (error?.field === 'match') throw new Fault(`--match: ${error.message}`);
  if (error) throw new Fault(`${error.message} For that, add --assume-absent.`);
  const names = config.provision.map((entry) => entry.name).join(', ');
  throw new Fault(`No provisioner has this name. The configuration has: ${names || 'none'}.`);
}

async function follow(
  db: Database,
  { settings }: Environment,
  { id, provisioner }: Comparison,
): Promise<Comparison> {
  const startedAt = Date.now();
  let printedAt = startedAt;
  let isAnnounced = false;
  for (;;) {
    const comparison = await findComparison(db, id).catch((error: unknown) => {
      const advice =
        'The sync goes on, with any repairs, whenever Dibs runs. GET /v1/provisioners has its result.';
      throw new Fault(
        `This command has lost sight of the sync. ${advice}\nThe cause: ${describeFault(error)}`,
      );
    });
    if (!comparison) throw new Fault('The sync has been deleted.');
    if (process.stderr.isTTY) process.stderr.write('\r\x1b[K');
    if (comparison.status !== 'running') return comparison;

    const { runId } = comparison;
    if (!runId && Date.now() - startedAt > WORKER_PATIENCE_MS) {
      await db.transaction((tx) =>
        endComparison(
          tx,
          id,
          'failed',
          'No worker has started it. Is one running, and can it reach Temporal?',
        ),
      );
    } else if (runId && !isAnnounced) {
      const url = urlOfRun(settings, { workflowId: comparisonWorkflowId(provisioner, id), runId });
      console.error(
        `The sync is running, and goes on if you stop this command. Watch or cancel it ${url ? `at ${url}` : "in Temporal's Web UI."}`,
      );
      isAnnounced = true;
    }
    if (process.stderr.isTTY) {
      process.stderr.write(describeProgress(comparison).slice(0, process.stderr.columns - 1));
    } else if (Date.now() - printedAt > PRINT_EVERY_MS) {
      console.error(describeProgress(comparison));
      printedAt = Date.now();
    }
    await sleep(LOOK_EVERY_MS);
  }
}

/**
 * Opens the report before the run, so that a wrong path fails at once. An existing file is kept until there is a new
 * report to write.
 */
function openReport(path: string): Promise<FileHandle> {
  return open(path, 'a').catch((error: unknown) => {
    throw new Fault(`The report cannot be written to ${path} (${systemCause(error)}).`);
  });
}

async function writeReport(db: Database, { id }: Comparison, report: FileHandle): Promise<void> {
  if ((await report.stat()).isFile()) await report.truncate();
  await report.appendFile(FINDINGS_HEADER);
  for (let after: string | undefined = '0'; after;) {
    const findings = await listFindings(db, id, { after, limit: FINDINGS_PER_PAGE });
    await report.appendFile(findingsToCsv(findings));
    after = findings.at(-1)?.seq;
  }
}
