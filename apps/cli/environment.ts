import { findRunning } from '../../infra/embedded/data-dir.ts';
import type { Config } from '../../libs/config/config.ts';
import { findConfigFile, loadConfig } from '../../libs/config/load.ts';
import { readSettings, type Settings } from '../../libs/config/settings.ts';
import { Database, type Sql } from '../../libs/store/database.ts';
import { agreesWithStoredRules } from '../../libs/store/key-types.ts';
import { Fault } from '../../libs/telemetry/fault.ts';
import { createLog } from '../../libs/telemetry/log.ts';

export interface GlobalOptions {
  config?: string;
  json?: boolean;
}

export interface Environment {
  settings: Settings & { DATABASE_URL: string };
  config: Config;
  /** Where a command found it. Absent for the defaults. */
  configFile?: string;
}

/** The settings of a command that does not start servers. Without DATABASE_URL it borrows a running `dibs dev`'s. */
export async function findEnvironment(options: GlobalOptions, own = readSettings()): Promise<Environment> {
  const dev = own.DATABASE_URL ? undefined : await findRunning(own.DIBS_DATA_DIR);
  const DATABASE_URL = own.DATABASE_URL ?? dev?.databaseUrl;
  if (!DATABASE_URL) {
    throw new Fault(`No "dibs dev" is running on ${own.DIBS_DATA_DIR}. Start it, or set DATABASE_URL.`);
  }
  const settings = {
    ...own,
    DATABASE_URL,
    DIBS_SCHEMA: own.DIBS_SCHEMA ?? dev?.schema,
    TEMPORAL_UI_URL: own.TEMPORAL_UI_URL ?? dev?.temporalUiUrl,
    TEMPORAL_ADDRESS: dev?.temporalAddress ?? own.TEMPORAL_ADDRESS,
    TEMPORAL_NAMESPACE: dev?.temporalNamespace ?? own.TEMPORAL_NAMESPACE,
  };
  const configFile = findConfigFile(options.config ?? own.DIBS_CONFIG ?? dev?.configFile);
  return { settings, config: await loadConfig(configFile), configFile };
}

/** Runs a command's work on the database, without the service's time limits. */
export async function withDatabase<T>(
  options: GlobalOptions,
  work: (db: Database, environment: Environment) => Promise<T>,
  settings?: Settings,
): Promise<T> {
  const environment = await findEnvironment(options, settings);
  const { DATABASE_URL, DIBS_SCHEMA: schema } = environment.settings;
  const db = new Database(DATABASE_URL, { schema, bulk: true });
  try {
    return await work(db, environment);
  } finally {
    await db.close();
  }
}

/** Prints a command's result, for a program or for a person. */
export function print({ json }: GlobalOptions, result: object, lines: string[]): void {
  console.log(json ? JSON.stringify(result, null, 2) : lines.join('\n'));
}

export const describeConfig = ({ configFile }: Environment): string =>
  `Configuration: ${configFile ?? 'the defaults, since there is no dibs.config.mjs here'}.`;

/** A command that is run from the wrong folder must not write keys, or rules, that the service knows nothing of. */
export async function assertConfigFound(sql: Sql, { configFile, config }: Environment): Promise<void> {
  if (configFile !== undefined || (await agreesWithStoredRules(sql, config.keys))) return;
  throw new Fault(
    'This database has other key types than the defaults. Name its configuration with --config or DIBS_CONFIG. ' +
      'If you do mean the defaults, name a file that has "export default {}".',
  );
}

/** For a command that can do without Temporal. Call it once. Returns nothing if Temporal cannot be reached. */
export async function tryTemporal(settings: Settings) {
  if (!settings.TEMPORAL_ADDRESS) return undefined;
  const { connectTemporal, forwardTemporalLogs } = await import('../../libs/temporal/connect.ts');
  forwardTemporalLogs(createLog('silent'));
  return (await connectTemporal(settings).catch(() => undefined))?.client;
}
