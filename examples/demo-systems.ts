// The demo's two systems: a users table in a PostgreSQL of its own, and a stand-in for a billing service.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { chmod, mkdtemp, rm } from 'node:fs/promises';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { postgresProvisioner, provisionListener, type Account, type ProvisionCall } from 'dibs/client';
import express from 'express';
import pg from 'pg';
import { startPostgres } from '../infra/embedded/postgres.ts';

export interface Systems {
  endpoints: { name: string; url: string; secret: string }[];
  /** What the two have done. */
  journal: string[];
  billing: { isDown: boolean };
  /** Whom each has now. */
  describe(): Promise<string>;
}

const nameOf = ({ keys }: Account) => keys.username?.normalized ?? '';

function usersTable(pool: pg.Pool, journal: string[]) {
  const run = async (db: pg.PoolClient, verb: string, account: Account, statement: string) => {
    await db.query(statement, [account.id, nameOf(account)]);
    journal.push(`users:   ${verb} ${nameOf(account)}`);
  };
  return postgresProvisioner({
    name: 'users',
    pool,
    create: (db, { account }) => run(db, 'inserts', account, 'INSERT INTO users VALUES ($1, $2)'),
    update: (db, { account }) =>
      account.suspended
        ? run(db, 'suspends', account, 'UPDATE users SET name = $2, suspended = true WHERE id = $1')
        : run(db, 'updates', account, 'UPDATE users SET name = $2, suspended = false WHERE id = $1'),
    delete: (db, { account }) => run(db, 'deletes', account, 'DELETE FROM users WHERE id = $1 AND name = $2'),
  });
}

function billingService(customers: Map<string, string>, state: Systems['billing'], journal: string[]) {
  function handle({ action, account }: ProvisionCall) {
    const name = nameOf(account);
    if (state.isDown) throw new Error('It is down');
    if (action === 'update') {
      journal.push(`billing: ${account.suspended ? 'suspends' : 'updates'} ${name}`);
      return {};
    }
    if (action !== 'create') {
      if (customers.delete(account.id)) journal.push(`billing: deletes ${name}`);
      return {};
    }
    if (account.keys.email?.normalized.endsWith('@blocked.example')) {
      journal.push(`billing: refuses ${name}`);
      return { refusal: [{ field: 'keys.email', code: 'blocked', message: 'We cannot bill this address.' }] };
    }
    customers.set(account.id, name);
    journal.push(`billing: saves ${name}`);
    if (name === 'lena') throw new Error('It fails after the work is done');
    return {};
  }
  return { name: 'billing', handle };
}

/** Runs `work` beside the two systems, then stops them and deletes their data. */
export async function withSystems(work: (systems: Systems) => Promise<void>): Promise<void> {
  const dir = await mkdtemp(join(tmpdir(), 'dibs-systems-'));
  try {
    // Under root, PostgreSQL runs as another user.
    await chmod(dir, 0o755);
    const postgres = await startPostgres({ dataDir: join(dir, 'data') });
    const pool = new pg.Pool({ connectionString: postgres.url }).on('error', () => undefined);
    await serve(pool, work).finally(() => pool.end().then(() => postgres.stop()));
  } finally {
    await rm(dir, { recursive: true, force: true });
  }
}

async function serve(pool: pg.Pool, work: (systems: Systems) => Promise<void>): Promise<void> {
  await pool.query('CREATE TABLE users (id text PRIMARY KEY, name text NOT NULL, suspended boolean)');
  const secret = `whsec_${randomBytes(24).toString('base64')}`;
  const journal: string[] = [];
  const customers = new Map<string, string>();
  const billing = { isDown: false };

  const app = express();
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  const endpoints = [usersTable(pool, journal), billingService(customers, billing, journal)].map((system) => {
    const { name } = system;
    app.post(
      `/${name}`,
      provisionListener(system, { secret, onError: () => journal.push(`${name}: answers 500`) }),
    );
    return { name, url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/${name}`, secret };
  });

  async function describe() {
    const { rows } = await pool.query<{ name: string }>('SELECT name FROM users ORDER BY name');
    return `Users: ${rows.map(({ name }) => name).join(', ')}. Billing: ${[...customers.values()].join(', ')}.`;
  }
  await work({ endpoints, journal, billing, describe }).finally(() => server.close().closeAllConnections());
}
