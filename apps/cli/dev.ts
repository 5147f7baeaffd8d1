import { randomBytes } from 'node:crypto';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { lockDataDir } from '../../infra/embedded/data-dir.ts';
import { assertPortFree, isLoopback } from '../../infra/embedded/ports.ts';
import { startPostgres } from '../../infra/embedded/postgres.ts';
import { startTemporal } from '../../infra/embedded/temporal.ts';
import { findConfigFile, loadConfig } from '../../libs/config/load.ts';
import { readSettings, type Settings } from '../../libs/config/settings.ts';
import { printMail } from '../../libs/mail/mailer.ts';
import { Fault } from '../../libs/telemetry/fault.ts';
import { createLog } from '../../libs/telemetry/log.ts';
import { banner } from './banner.ts';
import type { GlobalOptions } from './environment.ts';
import { Lifetime } from './lifetime.ts';
import { startService } from './service.ts';

export async function dev(options: GlobalOptions): Promise<void> {
  const given = readSettings();
  const configFile = findConfigFile(options.config ?? given.DIBS_CONFIG);
  const config = await loadConfig(configFile);
  if (given.DIBS_API_KEYS.length + config.apiKeys.length === 0 && !isLoopback(given.HOST)) {
    throw new Fault(`Set DIBS_API_KEYS, or configure apiKeys: other machines can reach HOST ${given.HOST}.`);
  }

  await Lifetime.run(async (lifetime) => {
    const log = createLog(given.LOG_LEVEL ?? 'warn');
    lifetime.catchStrays(log);
    const lock = await lockDataDir(given.DIBS_DATA_DIR);
    lifetime.onStop(() => lock.release());
    await assertPortFree(given.PORT, 'PORT', given.HOST);

    const DATABASE_URL = given.DATABASE_URL ?? (await embedPostgres(lifetime, given));
    const { TEMPORAL_ADDRESS } = given;
    const temporal = TEMPORAL_ADDRESS ? { TEMPORAL_ADDRESS } : await embedTemporal(lifetime, given);
    const settings = { ...given, ...temporal, DATABASE_URL, DIBS_SECRETS_KEY: await secretsKeys(given) };
    const { url } = await startService(lifetime, 'all', { settings, config }, log, printMail);

    lock.publish({
      databaseUrl: DATABASE_URL,
      schema: settings.DIBS_SCHEMA,
      temporalAddress: settings.TEMPORAL_ADDRESS,
      temporalNamespace: settings.TEMPORAL_NAMESPACE,
      temporalUiUrl: settings.TEMPORAL_UI_URL,
      configFile,
    });
    console.log(banner(url, { settings, config }));
  });
}

/** Kept with the data, so that an operation that outlasts a restart can still read its secrets. */
async function secretsKeys({ DIBS_SECRETS_KEY: given, DIBS_DATA_DIR: dataDir }: Settings): Promise<string[]> {
  if (given.length > 0) return given;
  const file = join(dataDir, 'secrets.key');
  const kept = await readFile(file, 'utf8').catch(() => '');
  const key = kept || randomBytes(32).toString('base64');
  if (!kept) await writeFile(file, key, { mode: 0o600 });
  return [key];
}

async function embedPostgres(lifetime: Lifetime, { DIBS_DATA_DIR: dataDir }: Settings): Promise<string> {
  const postgres = await startPostgres({ dataDir });
  lifetime.onStop(() => postgres.stop());
  lifetime.dependOn('PostgreSQL', postgres.exited);
  return postgres.url;
}

async function embedTemporal(lifetime: Lifetime, settings: Settings) {
  const { DIBS_DATA_DIR: dataDir, DIBS_TEMPORAL_PORT: port, DIBS_TEMPORAL_UI_PORT: uiPort } = settings;
  const temporal = await startTemporal({ dataDir, port, uiPort });
  lifetime.onStop(() => temporal.stop());
  lifetime.dependOn('Temporal', temporal.exited);
  return {
    TEMPORAL_ADDRESS: temporal.address,
    TEMPORAL_UI_URL: settings.TEMPORAL_UI_URL ?? temporal.uiUrl,
    // The shell may hold settings for another cluster.
    TEMPORAL_NAMESPACE: 'default',
    TEMPORAL_API_KEY: undefined,
    TEMPORAL_TLS: false,
  };
}
