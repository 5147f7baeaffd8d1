import type { VerificationMail } from '../../libs/config/sign-up.ts';
import { functionMailer, smtpMailer, type Mailer } from '../../libs/mail/mailer.ts';
import type { Services } from '../../libs/operations/services.ts';
import { assertSecretsKey } from '../../libs/registry/provisioning.ts';
import { Database } from '../../libs/store/database.ts';
import { registerKeyTypes } from '../../libs/store/key-types.ts';
import { migrate } from '../../libs/store/migrate.ts';
import { loadDigest } from '../../libs/store/server.ts';
import { endpointId, startAtEnd } from '../../libs/store/webhooks.ts';
import type { Log } from '../../libs/telemetry/log.ts';
import { connectTemporal, forwardTemporalLogs } from '../../libs/temporal/connect.ts';
import { startApi } from '../api/api.ts';
import { startWorker } from '../worker/worker.ts';
import type { Environment } from './environment.ts';
import type { Lifetime } from './lifetime.ts';
import { startCountersAtZero, startTraces } from './telemetry.ts';
import { logWarnings, watchFailovers } from './warnings.ts';

export type ProcessRole = 'all' | 'api' | 'worker';

/** Starts what `dibs dev`, `dibs serve` and the test kit have in common. */
export async function startService(
  lifetime: Lifetime,
  role: ProcessRole,
  { settings, config }: Environment,
  log: Log,
  withoutSmtp?: Mailer<VerificationMail>,
) {
  const { DATABASE_URL, DIBS_SCHEMA: schema } = settings;
  assertSecretsKey(config, settings.DIBS_SECRETS_KEY);
  startCountersAtZero();
  lifetime.onStop(await startTraces(settings, log));
  await migrate(DATABASE_URL, { schema, onWait: (message) => log.warn(message) });
  const db = new Database(DATABASE_URL, { schema });
  lifetime.onStop(() => db.close());
  await registerKeyTypes(db, config.keys);

  forwardTemporalLogs(log);
  const { connection, client: temporal } = await connectTemporal(settings);
  // Closing fails while a worker that could not drain still holds the connection. It then ends with the process.
  lifetime.onStop(() => connection.close().catch(() => undefined));
  const smtp = settings.SMTP_URL ? smtpMailer(settings.SMTP_URL, config, log) : withoutSmtp;
  const mailer = config.verification.send ? functionMailer(config.verification.send, log) : smtp;
  const services: Services = { config, settings, db, temporal, log, mailer, digest: await loadDigest(db) };
  await logWarnings(services);
  lifetime.onStop(await watchFailovers(services));
  for (const { url, from } of config.webhooks) {
    if (from === 'now') await startAtEnd(db, endpointId(url, services.digest));
  }

  if (role !== 'api') {
    const worker = await startWorker(services, connection);
    lifetime.dependOn('The Temporal worker', worker.running);
    lifetime.onStop(() => worker.stop());
  }
  const api = await startApi(services, { probesOnly: role === 'worker' });
  lifetime.onStop(() => api.stop());
  return { url: api.url, services };
}
