// Facts about the database as a whole: whether it takes writes, its settings, its secret, and when its jobs last ran.
import { createDigest, type Digest } from '../model/key.ts';
import { Fault } from '../telemetry/fault.ts';
import type { Sql } from './database.ts';

/**
 * Throws on a standby, and locks no row on a primary. The error closes the connection, so the next one can reach the
 * new primary.
 */
export async function assertWritable(sql: Sql): Promise<void> {
  await sql.query('SELECT FROM secret WHERE false FOR UPDATE');
}

export async function readSetting(sql: Sql, name: string): Promise<string | undefined> {
  return (await sql.query<{ value: string }>('SELECT current_setting($1) AS value', [name]))[0]?.value;
}

export async function loadDigest(sql: Sql): Promise<Digest> {
  const [secret] = await sql.query<{ value: string }>('SELECT value FROM secret');
  if (!secret) throw new Fault('The table "secret" is empty. Restore it from a backup.');
  return createDigest(secret.value);
}

export async function noteJobSucceeded(sql: Sql, name: string): Promise<void> {
  await sql.query('INSERT INTO jobs VALUES ($1) ON CONFLICT (name) DO UPDATE SET succeeded_at = now()', [
    name,
  ]);
}

/** How long ago each scheduled job last worked. */
export function measureJobs(sql: Sql): Promise<{ name: string; ageSeconds: number }[]> {
  return sql.query('SELECT name, extract(epoch FROM now() - succeeded_at)::float AS "ageSeconds" FROM jobs');
}
