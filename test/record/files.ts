import { readdirSync, readFileSync } from 'node:fs';
import { hostname } from 'node:os';
import pg from 'pg';
import { ROOT } from '../support/process.ts';

// From the same copy of the SDK as the client that fetches the histories.
const { historyToJSON } = requireOnce('@temporalio/common/proto-utils');

/** One item a line, which keeps a large file short and its diffs readable. */
export const jsonLines = (items) => `[\n${items.map((item) => JSON.stringify(item)).join(',\n')}\n]`;

/** A run's history, without what names the machine that recorded it. */
export async function dumpHistory(handle) {
  const text = historyToJSON(await handle.fetchHistory()).replaceAll(`@${hostname()}`, '@localhost');
  const { events } = JSON.parse(text, (name, value) => (name === 'stackTrace' ? undefined : value));
  return `{"workflowId":${JSON.stringify(handle.workflowId)},"events":${jsonLines(events)}}\n`;
}

const LEDGER =
  'CREATE TABLE dibs_migrations (id serial PRIMARY KEY, name varchar(255) NOT NULL, run_on timestamp NOT NULL);';

/** The schema as the migrations made it, and every row. The embedded PostgreSQL comes without pg_dump. */
export async function dumpDatabase(sql) {
  const folder = `${ROOT}infra/migrations`;
  const schema = readdirSync(folder).map((file) =>
    readFileSync(`${folder}/${file}`, 'utf8').replaceAll('INDEX CONCURRENTLY', 'INDEX'),
  );
  const tables = (await sql(`SELECT tablename FROM pg_tables WHERE schemaname = 'public' ORDER BY 1`)).map(
    ({ tablename }) => tablename,
  );
  // As a replica, the session checks no foreign keys, so the tables can come in any order.
  const lines = [
    ...schema,
    LEDGER,
    `TRUNCATE ${tables.join(', ')};`,
    'SET LOCAL session_replication_role = replica;',
  ];
  for (const table of tables) {
    for (const { row } of await sql(`SELECT t::text AS row FROM ${table} t`)) {
      lines.push(
        `INSERT INTO ${table} OVERRIDING SYSTEM VALUE SELECT (${pg.escapeLiteral(row).trim()}::${table}).*;`,
      );
    }
  }
  for (const { sequencename, last_value } of await sql('SELECT * FROM pg_sequences WHERE last_value > 0')) {
    lines.push(`SELECT setval('${sequencename}', ${last_value});`);
  }
  return `${lines.join('\n')}\n`;
}
