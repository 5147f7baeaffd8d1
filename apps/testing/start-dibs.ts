import { randomUUID } from 'node:crypto';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from '../../infra/embedded/free-port.ts';
import { startPostgres } from '../../infra/embedded/postgres.ts';
import { startTemporal } from '../../infra/embedded/temporal.ts';
import { DibsClient } from '../../libs/client/client.ts';
import { configSchema, type ConfigInput } from '../../libs/config/config.ts';
import { parseOrExplain } from '../../libs/config/explain.ts';
import { readSettings } from '../../libs/config/settings.ts';
import type { Mailer } from '../../libs/mail/mailer.ts';
import { createLog } from '../../libs/telemetry/log.ts';
import { Lifetime } from '../cli/lifetime.ts';
import { startService } from '../cli/service.ts';
import { Mailbox, type SentMail } from './mailbox.ts';
import { resetDibs } from './reset.ts';

export interface TestDibsOptions<Config = unknown> {
  /** What your configuration file exports. Its functions run in this process. */
  config?: ConfigInput & Config;
  /** A free one if left out. */
  port?: number;
  /** Dibs logs nothing if this is left out. `warn` shows why a step fails. */
  logLevel?: 'debug' | 'info' | 'warn' | 'error';
}

export interface TestDibs<Config = unknown> {
  url: string;
  /** An admin's key, if the configuration has `apiKeys`. Otherwise Dibs asks for none. */
  apiKey: string | undefined;
  client: DibsClient<Config>;
  /** Every mail since the start or the last reset, oldest first. None is really sent. */
  mails: SentMail[];
  /** Waits for the oldest mail, to this address or to any, that it has not returned yet. */
  nextMail: (to?: string) => Promise<SentMail>;
  /** Forgets every account, operation, list and mail. It tells no provisioner. */
  reset: () => Promise<void>;
  /** Stops Dibs and its servers, and deletes their data. */
  stop: () => Promise<void>;
}

/** Starts a real Dibs in this process, on a PostgreSQL and a Temporal of its own. It reads none of Dibs's variables. */
export async function startDibs<Config = unknown>(
  options: TestDibsOptions<Config> = {},
): Promise<TestDibs<Config>> {
  const config = parseOrExplain(configSchema, options.config ?? {}, 'The configuration');
  const apiKey = config.apiKeys.length > 0 ? randomUUID() : undefined;
  // The configuration's own `send` would mail real people.
  delete config.verification.send;
  const mailbox = new Mailbox();
  const mailer: Mailer<SentMail> = (mail) => {
    mailbox.receive(mail);
    return Promise.resolve('sent');
  };

  const lifetime = new Lifetime();
  try {
    const { DATABASE_URL, TEMPORAL_ADDRESS } = await startServers(lifetime);
    const settings = readSettings({
      TEMPORAL_ADDRESS,
      PORT: String(options.port ?? 0),
      DIBS_API_KEYS: apiKey,
      DIBS_SECRETS_KEY: randomUUID(),
    });
    const environment = { settings: { ...settings, DATABASE_URL }, config };
    const log = createLog(options.logLevel ?? 'silent');
    const { url, services } = await startService(lifetime, 'all', environment, log, mailer);
    return {
      url,
      apiKey,
      client: new DibsClient({ url, apiKey }),
      mails: mailbox.mails,
      nextMail: (to) => mailbox.next(to),
      async reset() {
        await resetDibs(services);
        mailbox.mails.length = 0;
      },
      stop: () => lifetime.stop(),
    };
  } catch (error) {
    await lifetime.stop().catch(() => undefined);
    throw error;
  }
}

async function startServers(lifetime: Lifetime) {
  const dataDir = await mkdtemp(join(tmpdir(), 'dibs-throwaway-'));
  lifetime.onStop(() => rm(dataDir, { recursive: true, force: true }));
  const postgres = await startPostgres({ dataDir, throwaway: true });
  lifetime.onStop(postgres.stop);
  const temporal = await startTemporal({ dataDir, port: await freePort(), throwaway: true });
  lifetime.onStop(temporal.stop);
  return { DATABASE_URL: postgres.url, TEMPORAL_ADDRESS: temporal.address };
}
