// What Dibs can start with, but an operator should mend.
import { isLoopback } from '../../infra/embedded/ports.ts';
import { findUnshared } from '../../libs/config/key-type.ts';
import { MAIL_NOT_SET_UP } from '../../libs/mail/mailer.ts';
import type { Services } from '../../libs/operations/services.ts';
import { countFailovers, noticeFailover, replicatesAsynchronously } from '../../libs/store/failovers.ts';
import { readSetting } from '../../libs/store/server.ts';
import { findGoneTypes } from '../../libs/store/type-names.ts';
import { failovers } from '../../libs/telemetry/metrics.ts';

/** As Standard Webhooks asks. */
const SECRET_BYTES = { min: 24, max: 64 };

const LOOK_EVERY_MS = 5000;
const FAILED_OVER =
  'PostgreSQL has failed over, or was recovered to an earlier time. Unless its standby was synchronous, the last ' +
  'writes may be lost. See docs/failover.md.';

export async function logWarnings(services: Services): Promise<void> {
  const { config, log } = services;
  for (const types of findUnshared(config.keys)) {
    log.warn(
      { types },
      "Two accounts can own one value under these types. Set 'sharesWith' to one's name, or to null if that is meant",
    );
  }
  for (const warning of await findWarnings(services)) log.warn(warning);
}

/** Warns of each failover from now on, and of one that nobody has noticed yet. Resolves with the function that stops it. */
export async function watchFailovers({ db, log }: Services): Promise<() => void> {
  let known = await countFailovers(db);
  async function look() {
    await noticeFailover(db);
    const count = await countFailovers(db);
    if (count > known) log.warn(FAILED_OVER);
    failovers.set((known = count));
  }
  await look();
  // A database that is down is reported elsewhere.
  const timer = setInterval(() => void look().catch(() => undefined), LOOK_EVERY_MS);
  return () => clearInterval(timer);
}

async function findWarnings({ db, config, settings, mailer }: Services): Promise<string[]> {
  const encoding = await readSetting(db, 'server_encoding');
  const signers = [
    ...config.webhooks.map((entry, index) => ({ path: `webhooks.${index}`, entry })),
    ...config.provision.map((entry) => ({ path: `the provisioner "${entry.name}"`, entry })),
  ];
  return [
    config.signUp && !mailer && MAIL_NOT_SET_UP,
    ...(await findGoneTypes(db, config.keys)).map(
      (type) =>
        `The database has keys of ${type}, which the configuration lacks. ` +
        `Put the type back, or run "dibs rekey" with "--rename ${type}=NEW_NAME" or "--drop ${type}".`,
    ),
    encoding !== 'UTF8' &&
      `The database's encoding is ${encoding ?? 'unknown'}, so a request with a character outside it is refused. ` +
        "Move Dibs to a database made with ENCODING 'UTF8'.",
    (await replicatesAsynchronously(db)) &&
      'PostgreSQL replicates asynchronously. A failover can then lose writes that Dibs has confirmed, and give ' +
        'their keys to others. If a replica may be promoted, name it in synchronous_standby_names.',
    settings.SMTP_URL &&
      mayExposePassword(new URL(settings.SMTP_URL)) &&
      "SMTP_URL's password is sent in clear if the server offers no STARTTLS. Use smtps://, or add ?requireTLS=true.",
    ...signers.map(
      ({ path, entry }) =>
        'secret' in entry &&
        ![entry.secret].flat().every(hasProperLength) &&
        `A secret of ${path} should have ${SECRET_BYTES.min} to ${SECRET_BYTES.max} bytes. ` +
          'Make one with: echo whsec_$(openssl rand -base64 32)',
    ),
  ].filter((warning) => typeof warning === 'string');
}

function mayExposePassword({ protocol, password, hostname, searchParams }: URL): boolean {
  const requiresTls =
    protocol === 'smtps:' || ['requireTLS', 'secure'].some((name) => searchParams.get(name) === 'true');
  return password !== '' && !requiresTls && !isLoopback(hostname);
}

function hasProperLength(secret: string): boolean {
  const bytes = Buffer.from(secret.slice('whsec_'.length), 'base64').length;
  return bytes >= SECRET_BYTES.min && bytes <= SECRET_BYTES.max;
}
