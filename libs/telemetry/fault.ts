import pg from 'pg';

/** A fault whose message holds nothing private, and so may be logged, stored and shown in Temporal. */
export class Fault extends Error {
  override name = 'Fault';
}

/** Another transaction came first. This one may succeed if it reads again and starts over. */
export class LostRace extends Fault {}

/** unique_violation and deadlock_detected. */
const LOST_RACES = ['23505', '40P01'];

const SQLSTATE_CAUSES: Record<string, string> = {
  '08': 'the connection failed',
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

/** Translates whatever the driver threw. PostgreSQL's own messages are left out, since they quote values. */
export function databaseFault(error: unknown): Fault {
  if (!(error instanceof pg.DatabaseError)) {
    return new Fault(`PostgreSQL cannot be reached (${systemCause(error)})`);
  }
  const code = error.code ?? 'unknown';
  const cause = SQLSTATE_CAUSES[code] ?? SQLSTATE_CAUSES[code.slice(0, 2)] ?? 'a statement failed';
  const details = [`SQLSTATE ${code}`, error.constraint].filter(Boolean).join(', ');
  return new (LOST_RACES.includes(code) ? LostRace : Fault)(`PostgreSQL: ${cause} (${details})`);
}

/** The system's code for a network error, such as ECONNREFUSED, from wherever it is in the chain of causes. */
export function systemCause(error: unknown): string {
  for (let link = error; link instanceof Error; link = link.cause) {
    if ('code' in link && typeof link.code === 'string') return link.code;
    if (link.name === 'TimeoutError' || /timeout/i.test(link.message)) return 'timed out';
  }
  return 'connection lost';
}

/** Says what went wrong without quoting anything. Of a bug it gives the class and the place, not the message. */
export function describeFault(error: unknown): string {
  if (error instanceof Fault) return error.message;
  if (!(error instanceof Error)) return 'Unexpected value thrown';
  const afterMessage = error.stack?.split(error.message || error.name).at(-1) ?? '';
  const frames = afterMessage.match(/(?<=^ {4})at .*/gm) ?? [];
  return [`Unexpected ${error.name}`, ...frames.slice(0, 3)].join(' ');
}
