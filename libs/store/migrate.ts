import { fileURLToPath } from 'node:url';
import { runner } from 'node-pg-migrate';
import pg from 'pg';
import { databaseFault, Fault } from '../telemetry/fault.ts';

const MIGRATIONS = fileURLToPath(new URL('../../infra/migrations', import.meta.url));
const CONNECT_TIMEOUT_MS = 10_000;

const ignore = () => undefined;

/** Applies what is missing, and returns its names. Processes that start together take turns. */
export async function migrate(databaseUrl: string): Promise<string[]> {
  const client = new pg.Client({
    connectionString: databaseUrl,
    connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
  });
  await client
    .on('error', ignore)
    .connect()
    .catch((error: unknown) => {
      throw new Fault(`${databaseFault(error).message}. Check DATABASE_URL.`);
    });
  try {
    const applied = await runner({
      dbClient: client,
      dir: MIGRATIONS,
      direction: 'up',
      migrationsTable: 'dibs_migrations',
      singleTransaction: true,
      advisoryLockMode: 'wait',
      // An older release must still start on a newer schema, during a rolling upgrade or after a rollback.
      checkOrder: false,
      logger: { info: ignore, warn: ignore, error: ignore },
    });
    return applied.map(({ name }) => name);
  } catch (error) {
    throw new Fault(
      `The database cannot be migrated: ${error instanceof Error ? error.message : 'no cause'}`,
    );
  } finally {
    await client.end();
  }
}
