import { fstatSync } from 'node:fs';
import { open, stat, type FileHandle } from 'node:fs/promises';
import type { Settled } from '../../libs/bulk/batch.ts';
import { count, describeRejection, REPORT_HEADER, Summary, toReport } from '../../libs/bulk/import-report.ts';
import { importRows } from '../../libs/bulk/import.ts';
import { readTable, type ReadOptions, type Table } from '../../libs/readers/reader.ts';
import { openSource } from '../../libs/readers/source.ts';
import { UnreadableFile } from '../../libs/readers/unreadable.ts';
import type { Database } from '../../libs/store/database.ts';
import { addKeyTypes, assertCurrentRules } from '../../libs/store/key-types.ts';
import { migrate } from '../../libs/store/migrate.ts';
import { assertNoneRenamed } from '../../libs/store/type-names.ts';
import { Fault, systemCause } from '../../libs/telemetry/fault.ts';
import {
  assertConfigFound,
  describeConfig,
  print,
  withDatabase,
  type Environment,
  type GlobalOptions,
} from './environment.ts';

type ImportOptions = GlobalOptions & ReadOptions & { dryRun?: boolean; partial?: boolean; report?: string };

const EXIT_REJECTED = 1;
const EXIT_FAILED = 2;

/** Enough to see what kind of thing is wrong, without scrolling the summary away. */
const REJECTIONS_SHOWN = 20;

export async function importCommand(path: string, options: ImportOptions): Promise<void> {
  try {
    await withDatabase(options, async (db, environment) => {
      note(describeConfig(environment));
      const source = await openSource(path);
      try {
        showProgress('Checking the file…');
        await importTable(
          db,
          environment,
          readTable(source, environment.config.keys, options),
          path,
          options,
        );
      } finally {
        await source.close();
      }
    });
  } catch (error) {
    const outcome = error instanceof UnreadableFile ? ' Nothing was imported.' : '';
    note(`dibs: ${error instanceof Error ? error.message : String(error)}${outcome}`);
    process.exitCode = EXIT_FAILED;
  }
}

async function importTable(
  db: Database,
  environment: Environment,
  table: Table,
  path: string,
  options: ImportOptions,
) {
  const { settings, config } = environment;
  const { dryRun = false, partial } = options;
  table.notices.forEach(note);
  await migrate(settings.DATABASE_URL, { schema: settings.DIBS_SCHEMA, onWait: note });
  await assertConfigFound(db, environment);
  await assertNoneRenamed(db, config.keys);
  await assertCurrentRules(db, config.keys);
  if (!dryRun) await addKeyTypes(db, config.keys);

  const report = options.report === undefined ? undefined : await openReport(options.report, path);
  const summary = new Summary(table, config.keys.keys());
  let faults = 0;

  async function onBatch(settled: Settled) {
    settled.faults
      .slice(0, Math.max(0, REJECTIONS_SHOWN - faults))
      .map(describeRejection)
      .forEach(note);
    faults += settled.faults.length;
    summary.add(settled);
    await report?.appendFile(toReport(settled.faults));
    const percent = Math.floor((100 * summary.rows) / table.rowCount);
    showProgress(
      `${percent}%: ${count(summary.rows)} of ${count(table.rowCount)} rows, ${count(summary.rejected)} rejected`,
    );
  }

  try {
    const preview = table.hasVerifiedKeys ? table.rows() : undefined;
    await importRows(db, { rows: table.rows(), preview, types: config.keys, dryRun, partial, onBatch });
  } catch (error) {
    const cause = error instanceof Error ? error.message : String(error);
    throw new Fault(
      `${cause}\nStopped after ${count(summary.rows)} rows. Running it again creates nothing twice.`,
    );
  } finally {
    await report?.close();
  }

  showProgress('');
  if (faults > REJECTIONS_SHOWN) {
    const where =
      options.report === undefined ? 'Pass --report FILE to list them all' : `See ${options.report}`;
    note(`… and ${count(faults - REJECTIONS_SHOWN)} more. ${where}.`);
  }
  summary.details().forEach(note);
  print(options, summary, [summary.headline(), ...(dryRun ? ['This was a dry run: nothing was kept.'] : [])]);
  if (faults > 0) process.exitCode = EXIT_REJECTED;
}

async function openReport(path: string, inputPath: string): Promise<FileHandle> {
  const input = inputPath === '-' ? fstatSync(process.stdin.fd) : await stat(inputPath);
  const existing = await stat(path).catch(() => undefined);
  if (existing?.isFile() && existing.dev === input.dev && existing.ino === input.ino) {
    throw new Fault('The report would overwrite the file that is being imported. Give it another name.');
  }
  const report = await open(path, 'w').catch((error: unknown) => {
    throw new Fault(`The report cannot be written to ${path} (${systemCause(error)}).`);
  });
  await report.appendFile(REPORT_HEADER);
  return report;
}

/** Replaces the terminal's last line. A pipe or a log gets no progress. */
function showProgress(text: string): void {
  if (!process.stderr.isTTY) return;
  process.stderr.cursorTo(0);
  process.stderr.clearLine(0);
  process.stderr.write(text);
}

function note(text: string): void {
  showProgress('');
  console.error(text);
}
