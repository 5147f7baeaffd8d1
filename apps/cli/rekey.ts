import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { findRunning, lockDataDir } from '../../infra/embedded/data-dir.ts';
import { startPostgres } from '../../infra/embedded/postgres.ts';
import { isBlocked, rekey, type RekeyReport, type TypeChanges } from '../../libs/bulk/rekey.ts';
import { readSettings, type Settings } from '../../libs/config/settings.ts';
import { printable } from '../../libs/readers/unreadable.ts';
import { migrate } from '../../libs/store/migrate.ts';
import type { Holder } from '../../libs/store/rekey.ts';
import { Fault } from '../../libs/telemetry/fault.ts';
import { assertConfigFound, describeConfig, print, withDatabase, type GlobalOptions } from './environment.ts';

interface RekeyOptions extends GlobalOptions {
  dryRun?: boolean;
  rename?: string[];
  drop?: string[];
}

export async function rekeyCommand(options: RekeyOptions): Promise<void> {
  const typeChanges = readTypeChanges(options);
  const report = await withPostgres((settings) =>
    withDatabase(
      options,
      async (db, environment) => {
        console.error(describeConfig(environment));
        const { DATABASE_URL, DIBS_SCHEMA: schema } = environment.settings;
        await migrate(DATABASE_URL, { schema, onWait: console.error });
        await assertConfigFound(db, environment);
        return rekey(db, environment.config.keys, options.dryRun ?? false, typeChanges);
      },
      settings,
    ),
  );
  print(options, report, describe(report).map(printable));
  if (isBlocked(report)) process.exitCode = 1;
}

function readTypeChanges({ rename = [], drop = [] }: RekeyOptions): TypeChanges {
  const typeChanges: TypeChanges = new Map(drop.map((type) => [type, null]));
  for (const pair of rename) {
    const [, from, to] = /^([^=]+)=([^=]+)$/.exec(pair) ?? [];
    if (!from || !to) throw new Fault('--rename takes OLD=NEW, such as username=handle.');
    if (typeChanges.has(from)) throw new Fault(`Say only once what becomes of ${from}.`);
    typeChanges.set(from, to);
  }
  return typeChanges;
}

/** `dibs dev` refuses to start until the rekey is done, so the rekey has to start its database by itself. */
async function withPostgres<T>(work: (settings: Settings) => Promise<T>): Promise<T> {
  const settings = readSettings();
  const { DATABASE_URL, DIBS_DATA_DIR: dataDir } = settings;
  if (DATABASE_URL || !existsSync(join(dataDir, 'postgres')) || (await findRunning(dataDir)))
    return work(settings);

  const lock = await lockDataDir(dataDir);
  try {
    const postgres = await startPostgres({ dataDir });
    return await work({ ...settings, DATABASE_URL: postgres.url }).finally(() => postgres.stop());
  } finally {
    await lock.release();
  }
}

function describe(report: RekeyReport): string[] {
  const { types, keys, changed, collisions, invalid, endedRetentions } = report;
  const typeChanges = [
    ...Object.entries(report.renamed ?? {}).map(([from, to]) => `Renamed ${from} to ${to}.`),
    ...Object.entries(report.dropped ?? {}).map(([type, count]) => `Dropped ${type}, and its ${count} keys.`),
  ];
  if (types.length === 0) {
    return typeChanges.length > 0
      ? typeChanges
      : ['The stored keys were made by the current rules. There is nothing to do.'];
  }
  return [
    ...typeChanges,
    ...collisions.map(({ type, normalized, holders }) => {
      return `Collision on the ${type} ${JSON.stringify(normalized)}: ${holders.map(describeHolder).join(', ')}`;
    }),
    ...invalid.map(
      (one) => `The new rules cannot keep the ${one.type} ${describeHolder(one)}. ${one.message}`,
    ),
    ...endedRetentions.map(
      (one) => `Retention ends for the ${one.type} ${describeHolder(one)}. ${one.message}`,
    ),
    `The rules of ${types.join(', ')} have changed. Of ${keys} stored keys, ${changed} get another form.`,
    conclusion(report),
  ];
}

function describeHolder({ value, accountId, reservationId }: Holder): string {
  return `${JSON.stringify(value)} of ${accountId === null ? `reservation ${reservationId ?? ''}` : `account ${accountId}`}`;
}

function conclusion(report: RekeyReport): string {
  if (report.switched)
    return 'Switched to the new rules. Restart every Dibs process with this configuration.';
  return isBlocked(report)
    ? 'Nothing was changed. With the old configuration, change or remove the keys above, then run this again.'
    : 'This was a dry run: nothing was changed, and nothing stands in the way.';
}
