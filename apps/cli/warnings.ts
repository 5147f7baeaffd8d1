// What Dibs can start with, but an operator should mend.
import { isLoopback } from '../../infra/embedded/ports.ts';
import { findUnshared } from '../../libs/config/key-type.ts';
import { MAIL_NOT_SET_UP } from '../../libs/mail/mailer.ts';
import type { Services } from '../../libs/operations/services.ts';
import { readSetting } from '../../libs/store/server.ts';
import { findGoneTypes } from '../../libs/store/type-names.ts';

/** As Standard Webhooks asks. */
const SECRET_BYTES = { min: 24, max: 64 };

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
