import { cp, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { migrate } from '../../libs/store/migrate.ts';
import { createHome } from '../support/dibs.ts';
import { times } from '../support/http.ts';
import { ROOT } from '../support/process.ts';
import { until } from '../support/until.ts';

let home, folder, waits;
beforeEach(async () => {
  waits = [];
  home = await createHome();
  folder = join(home.dir, 'migrations');
  await cp(`${ROOT}infra/migrations`, folder, { recursive: true });
  await migrate(home.databaseUrl);
});
afterEach(() => home.close());

const add = (name, text) => writeFile(join(folder, `${name}.sql`), text);
const upgrade = () => migrate(home.databaseUrl, { folder, onWait: (message) => waits.push(message) });
const write = (name) => home.sql(`SET statement_timeout = '5s'; INSERT INTO lists (name) VALUES ('${name}')`);
const isValid = async (index) =>
  (await home.sql('SELECT indisvalid FROM pg_index WHERE indexrelid = $1::regclass', [index]))[0].indisvalid;

test('a migration that waits for a table lets writes pass', async () => {
  await add('9001_column', 'ALTER TABLE lists ADD note text;');
  const reader = await home.hold('SELECT FROM lists');
  const upgraded = upgrade();
  await reader.blocks();
  await write('meanwhile');
  await until(() => waits.length > 0);
  await reader.end('COMMIT');
  expect(await upgraded).toEqual(['9001_column']);
  expect(waits).toEqual([expect.stringMatching(/waiting for a transaction/)]);
});

test('an index is built beside writes, once, while other processes wait their turn', async () => {
  await add(
    '9002_index',
    `-- A comment; with a semicolon.
     ALTER TABLE lists ADD IF NOT EXISTS mark text DEFAULT ';';
     CREATE INDEX CONCURRENTLY IF NOT EXISTS lists_by_mark ON lists (mark);`,
  );
  const snapshot = await home.hold('DECLARE old CURSOR FOR SELECT FROM accounts');
  const upgraded = times(3, upgrade);
  await snapshot.blocks();
  await until(() => waits.filter((message) => message.includes('another process')).length === 2);
  await write('beside');
  await snapshot.end('COMMIT');
  expect((await upgraded).flat()).toEqual(['9002_index']);
  expect(await isValid('lists_by_mark')).toBe(true);
});

test('an index whose build failed is built anew', async () => {
  await home.sql(`ALTER TABLE lists ADD mark text DEFAULT 'the same'`);
  await add('9003_unique', 'CREATE UNIQUE INDEX CONCURRENTLY IF NOT EXISTS one_mark ON lists (mark);');
  await Promise.all(['first', 'second'].map(write));
  await expect(upgrade()).rejects.toThrow('could not create unique index "one_mark"');
  expect(await isValid('one_mark')).toBe(false);
  await home.sql('DELETE FROM lists');
  expect(await upgrade()).toEqual(['9003_unique']);
  expect(await isValid('one_mark')).toBe(true);
});

test('a second schema is not called up to date, and can have a Dibs of its own', async () => {
  await home.sql('CREATE SCHEMA second');
  const url = `${home.databaseUrl}?options=-csearch_path%3Dsecond`;
  await expect(migrate(url)).rejects.toThrow('Set DIBS_SCHEMA');
  expect(await migrate(url, { schema: 'second' })).toContain('0001_schema');
  expect(await home.sql('SELECT FROM second.secret, second.dibs_migrations LIMIT 1')).toHaveLength(1);
});
