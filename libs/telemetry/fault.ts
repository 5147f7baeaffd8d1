import { constants } from 'node:os';
import pg from 'pg';
import { causesOf } from '../client/transaction.ts';

/** A fault whose message holds nothing private, and so may be logged, stored and shown in Temporal. */
export class Fault extends Error {
  override name = 'Fault';
}

/** Another transaction came first. This one may succeed if it reads again and starts over. */
export class LostRace extends Fault {}

/** The database lacks what an earlier step committed, as after a failover or a restore. Another try cannot help. */
export class LostCommit extends Fault {}

/** The database's encoding lacks a character of the request. Another try cannot help. */
export class UnstorableText extends Fault {}

/** unique_violation and deadlock_detected. */
const LOST_RACES = ['23505', '40P01'];

const UNTRANSLATABLE_CHARACTER = '22P05';

const SQLSTATE_CAUSES: Record<string, string> = {
  '08': 'the connection failed',
  [UNTRANSLATABLE_CHARACTER]: "the database's encoding is not UTF8, and lacks a character",
  '23': 'a constraint was violated',
  '25006': 'the database is read-only',
  '28': 'the login was refused',
  '3D': 'the database does not exist',
  '40': 'the transaction was rolled back',
  '42501': 'permission was denied',
  '42': 'the schema is not as expected',
  '53': 'it ran out of connections, memory or disk',
  '55': 'an object is locked or not available',
  '57014': 'a statement timed out, perhaps waiting for a lock',
  '57': 'the server is stopping or starting',
};

const causeOfSqlState = (code: string) =>
  SQLSTATE_CAUSES[code] ?? SQLSTATE_CAUSES[code.slice(0, 2)] ?? 'a statement failed';

/** Translates whatever the driver threw. PostgreSQL's own messages are left out, since they quote values. */
export function databaseFault(error: unknown): Fault {
  if (!(error instanceof pg.DatabaseError)) {
    return new Fault(`PostgreSQL cannot be reached (${systemCause(error)})`);
  }
  const code = error.code ?? 'unknown';
  const details = [`SQLSTATE ${code}`, error.constraint].filter(Boolean).join(', ');
  const Kind = LOST_RACES.includes(code)
    ? LostRace
    : code === UNTRANSLATABLE_CHARACTER
      ? UnstorableText
      : Fault;
  const fault = new Kind(`PostgreSQL: ${causeOfSqlState(code)} (${details})`);
  serverErrors.set(fault, error);
  return fault;
}

/** Kept beside the fault and not in it, where a logger might find it. */
const serverErrors = new WeakMap<Fault, pg.DatabaseError>();

/** Not the driver's own type, which users of this package's types would then have to install. */
type ServerError = Error & { code?: string };

/** What PostgreSQL itself said, which may quote the statement's values. */
export const serverErrorOf = (error: unknown): ServerError | undefined =>
  error instanceof Fault ? serverErrors.get(error) : undefined;

/** Matched against the driver's code and message. */
const CONNECTION_ADVICE: [RegExp, string][] = [
  [/does not support SSL/, 'it offers no TLS. If the network is safe, set sslmode=disable in DATABASE_URL'],
  [/client password must be/, 'it asks for a password. Put one in DATABASE_URL, or set PGPASSWORD'],
  [/ERR_INVALID_URL|URI malformed/, 'DATABASE_URL is not a URL. Percent-encode the signs in its password'],
  [
    /ERR_TLS_CERT_ALTNAME_INVALID/,
    "its certificate is for another host. Use that host's name in DATABASE_URL",
  ],
  [/CERT_HAS_EXPIRED/, 'its certificate has expired'],
  [
    /SELF_SIGNED_CERT|UNABLE_TO_(VERIFY|GET_ISSUER)/,
    'its certificate is not signed by an authority that Dibs trusts. In DATABASE_URL, set sslrootcert to the ' +
      "authority's file, or set sslmode=no-verify to encrypt without checking who answers",
  ],
];

/** For a connection that could not be opened. No value has been sent yet, so the server's own words are safe. */
export function connectionFault(error: unknown): Fault {
  if (error instanceof pg.DatabaseError) {
    const wantsTls = /no encryption|SSL (off|required)/.test(error.message);
    const advice = wantsTls ? 'Set sslmode=verify-full in DATABASE_URL' : 'Check DATABASE_URL';
    return new Fault(`PostgreSQL refused the connection: ${error.message}. ${advice}.`);
  }
  const said = `${systemCause(error)} ${String(error)}`;
  const advice = CONNECTION_ADVICE.find(([sign]) => sign.test(said))?.[1];
  return advice ? new Fault(`PostgreSQL cannot be reached: ${advice}.`) : databaseFault(error);
}

/** The system's code for a network error, such as ECONNREFUSED, from wherever it is in the chain of causes. */
export function systemCause(error: unknown): string {
  for (let link = error; link instanceof Error; link = link.cause) {
    if ('code' in link && typeof link.code === 'string') return link.code;
    if (link.name === 'TimeoutError' || /timeout/i.test(link.message)) return 'timed out';
  }
  return 'connection lost';
}

/** Only a code of the operating system, of DNS or of PostgreSQL. Any other may be made from a private value. */
function knownCode(error: Error): string | undefined {
  for (const link of causesOf(error)) {
    const { code } = link;
    if (typeof code !== 'string') continue;
    if (Object.hasOwn(constants.errno, code) || code === 'ENOTFOUND' || code === 'EAI_AGAIN') return code;
    // The user's `pg` may be another copy than Dibs's, so its errors are told by their fields.
    if ('severity' in link && /^[\dA-Z]{5}$/.test(code)) return `SQLSTATE ${code}: ${causeOfSqlState(code)}`;
  }
  return undefined;
}

/** Enough to find the place, in a text that must fit on one line of a log. */
const FRAMES_SHOWN = 3;

/** Says what went wrong without quoting anything. Of a bug it gives the class, the code and the place, not the message. */
export function describeFault(error: unknown): string {
  if (error instanceof Fault) return error.message;
  if (!(error instanceof Error)) return 'Unexpected value thrown';
  const code = knownCode(error);
  // The stack begins with the message, whose own lines may look like frames.
  const frames = error.stack?.replace(error.message, '').match(/(?<=^ {4})at .*/gm) ?? [];
  return [`Unexpected ${error.name}${code ? ` (${code})` : ''}`, ...frames.slice(0, FRAMES_SHOWN)].join(' ');
}
