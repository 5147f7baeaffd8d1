import { assertPortFree } from '../../infra/embedded/ports.ts';
import { loadConfig } from '../../libs/config/load.ts';
import { readSettings } from '../../libs/config/settings.ts';
import { Fault } from '../../libs/telemetry/fault.ts';
import { createLog } from '../../libs/telemetry/log.ts';
import type { GlobalOptions } from './environment.ts';
import { Lifetime } from './lifetime.ts';
import { startService, type ProcessRole } from './service.ts';

export async function serve({ role, ...options }: GlobalOptions & { role: ProcessRole }): Promise<void> {
  const settings = readSettings();
  const { DATABASE_URL, TEMPORAL_ADDRESS, DIBS_API_KEYS } = settings;
  if (!DATABASE_URL) throw new Fault('Set DATABASE_URL. To have PostgreSQL started for you, run "dibs dev".');
  if (!TEMPORAL_ADDRESS)
    throw new Fault('Set TEMPORAL_ADDRESS. To have Temporal started for you, run "dibs dev".');
  const config = await loadConfig(options.config ?? settings.DIBS_CONFIG);
  if (role !== 'worker' && DIBS_API_KEYS.length + config.apiKeys.length === 0) {
    throw new Fault(
      'Set DIBS_API_KEYS to the keys that callers will send, separated by commas, or configure apiKeys.',
    );
  }
  await assertPortFree(settings.PORT, 'PORT', settings.HOST);
  const log = createLog(settings.LOG_LEVEL ?? 'info');

  await Lifetime.run(async (lifetime) => {
    lifetime.catchStrays(log);
    const environment = { settings: { ...settings, DATABASE_URL }, config };
    const { url } = await startService(lifetime, role, environment, log);
    log.info({ role, url }, 'Ready');
    lifetime.onStop(() => log.info('Stopping'));
  });
  log.info('Stopped');
}
