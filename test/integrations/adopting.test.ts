// Runs docs/adopting.md as it is written, and then the way back from a lost database, on the real Keycloak.
import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { mkdir, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import pg from 'pg';
import { startDebianPostgres } from '../support/debian-postgres.ts';
import { createDatabase, createHome } from '../support/dibs.ts';
import { startKeycloak } from '../support/keycloak.ts';
import { ROOT } from '../support/process.ts';

const PASSWORD = 'correct horse battery';
const BIN = `/usr/lib/postgresql/${Math.min(...readdirSync('/usr/lib/postgresql').map(Number))}/bin`;

const blocksOf = (text, language) =>
  [...text.matchAll(new RegExp(`^ *\`\`\`${language}\\n(.*?)^ *\`\`\`$`, 'gms'))].map(([, block]) => block);
const commandsOf = (text) => blocksOf(text, 'sh').flatMap((block) => block.match(/(?<=^ *dibs ).+/gm) ?? []);
const manual = readFileSync(`${ROOT}docs/adopting.md`, 'utf8');
const [config] = blocksOf(manual, 'js');

let keycloak, postgres, realm, app, home, dibs;
beforeAll(async () => {
  [keycloak, postgres] = [await startKeycloak(), await startDebianPostgres()];
}, 900_000);
afterAll(() => Promise.all([keycloak.stop(), postgres.stop()]));

beforeEach(async () => {
  realm = await keycloak.createRealm('shop');
  const APP_DATABASE_URL = await createDatabase(process.env.TEST_DATABASE_URL);
  app = new pg.Pool({ connectionString: APP_DATABASE_URL });
  await app.query(blocksOf(manual, 'sql')[0]);
  const env = { APP_DATABASE_URL, KEYCLOAK_URL: keycloak.url, KEYCLOAK_SECRET: realm.settings.clientSecret };
  home = await createHome({
    config,
    env: { ...env, DIBS_SECRETS_KEY: 'k'.repeat(32) },
    postgresUrl: postgres.adminUrl,
  });
  await mkdir(join(home.dir, 'node_modules'));
  await symlink(ROOT, join(home.dir, 'node_modules', 'dibs'));
  await symlink(`${ROOT}node_modules/pg`, join(home.dir, 'node_modules', 'pg'));
  dibs = await home.serve();
}, 200_000);
afterEach(() => Promise.all([home.close(), app.end(), realm.admin.delete('')]));

const run = (command) => home.cli(...command.split(' '));
const emailOf = (name) => `${name}@example.com`;
const addRow = (username, email = emailOf(username)) =>
  app.query('INSERT INTO users VALUES ($1, $2, $3)', [randomUUID(), username, email]);
const addLogin = (username, email = emailOf(username), more = {}) =>
  realm.admin.post('/users', { username, email, enabled: true, ...more });
const signUp = (username, headers = { Prefer: 'wait=60' }) =>
  dibs.post(
    '/v1/accounts',
    { keys: { username, email: emailOf(username) }, secrets: { password: PASSWORD } },
    headers,
  );

/** Each person as the table, Keycloak and Dibs have them. */
async function expectAllAgree(count) {
  const sorted = (people) => people.map((person) => person.join(' ').toLowerCase()).sort();
  const accounts = await dibs.all('/v1/accounts');
  const logins = (await realm.admin.get('/users?max=1000')).body;
  const { rows } = await app.query('SELECT * FROM users');
  expect(accounts).toHaveLength(count);
  expect(sorted(rows.map(({ id, username, email }) => [id, username, email]))).toEqual(
    sorted(accounts.map(({ id, keys }) => [id, keys.username.value, keys.email.value])),
  );
  expect(sorted(logins.map(({ id, username, email }) => [id, username, email]))).toEqual(
    sorted(accounts.map(({ refs, keys }) => [refs.login, keys.username.value, keys.email.value])),
  );
}

test('the cut-over works as written, while people sign up', async () => {
  expect(config.trimEnd().split('\n').length).toBeLessThan(40);
  const oldSignUp = (name) => addRow(name).then(() => addLogin(name));
  for (let n = 0; n < 30; n++) await oldSignUp(`both${n}x`);
  await Promise.all([
    addRow('rowonly'),
    addLogin('loginonly'),
    addRow('moved'),
    addLogin('moved', 'moved@old.example'),
  ]);
  await addRow('Ann');
  await addLogin('ann', emailOf('ann'), { credentials: [{ type: 'password', value: PASSWORD }] });
  await addRow('ann', 'other.ann@example.com');

  let joined = 0;
  let signUpWith = oldSignUp;
  let inFlight;
  const signingUp = (async () => {
    while (signUpWith) await (inFlight = signUpWith(`joiner${joined++}x`).then(() => dibs.get('/healthz')));
  })();
  const [adopt, adoptLate, linkByEmail, link, fill, report, overwrite, ...checks] = commandsOf(manual);
  const expectExit = async (command, code) =>
    expect({ command, ...(await run(command)) }).toMatchObject({ code });

  await expectExit(adopt, 1);
  expect(readFileSync(join(home.dir, 'users.csv'), 'utf8')).toMatch(
    /,left,keys.username: The user \S+ has this too/,
  );
  // Either Ann may have got the name. The other is renamed, and in the second case her login too.
  const { id: annsId, keys } = await dibs.owner('username', 'ann');
  await app.query(`UPDATE users SET username = 'ann.b' WHERE lower(username) = 'ann' AND id <> $1`, [annsId]);
  const annsLogin = keys.username.value === 'Ann' ? 'ann' : 'ann.b';
  await realm.admin.put(`/users/${(await realm.users('ann'))[0].id}`, {
    username: annsLogin,
    email: emailOf('ann'),
  });
  await expectExit(adopt, 0);

  const oldProcess = inFlight;
  signUpWith = async (name) => expect((await signUp(name)).status).toBe(201);
  await oldProcess;
  await expectExit(adoptLate, 0);
  await expectExit(linkByEmail, 1);
  expect(readFileSync(join(home.dir, 'login.csv'), 'utf8').match(/^disputed.*/gm)).toEqual([
    expect.stringContaining('keys.email,moved@example.com,moved@old.example'),
  ]);
  expect((await dibs.owner('username', 'moved')).refs.login).toBeUndefined();
  for (const command of [link, fill]) await expectExit(command, 0);
  await expectExit(link, 1);
  await expectExit(report, 1);
  expect(readFileSync(join(home.dir, 'login.csv'), 'utf8')).toContain(
    'keys.email,moved@example.com,moved@old.example',
  );
  for (const command of [overwrite, ...checks]) await expectExit(command, 0);

  signUpWith = undefined;
  await signingUp;
  await expectAllAgree(35 + joined);
  expect(await realm.canLogIn(annsLogin, PASSWORD)).toBe(true);
}, 400_000);

test('a database that is restored from an older dump gets back the people who came after it', async () => {
  const operations = readFileSync(`${ROOT}docs/operations.md`, 'utf8');
  const [ready, report, ...repairs] = commandsOf(operations.split('## Backup and restore')[1]);
  const [, leaver] = await Promise.all(['early', 'leaver'].map(async (name) => (await signUp(name)).body));

  // One sign-up is open while the dump is taken: both systems have its user, and its commit waits.
  const commit = await home.hold('LOCK provisioner_links IN SHARE MODE');
  const during = signUp('during');
  await commit.blocks();
  const dump = execFileSync(`${BIN}/pg_dump`, ['--clean', home.databaseUrl]);
  await commit.end('COMMIT');
  expect((await during).status).toBe(201);
  const late = (await signUp('later')).body;
  await dibs.delete(`/v1/accounts/${leaver.id}?erase=true`, { Prefer: 'wait=60' });
  const lastEvent = (await dibs.all('/v1/events')).at(-1).id;

  await dibs.stop();
  execFileSync(`${BIN}/psql`, ['--set=ON_ERROR_STOP=1', home.databaseUrl], { input: dump });
  expect((await run(ready)).stdout).toContain('not undone: 1.');
  dibs = await home.serve();
  expect((await run(report)).stdout).toMatch(/2 stranger.*1 missing/s);
  await dibs.delete(`/v1/accounts/${leaver.id}?erase=true`, { Prefer: 'wait=60' });
  for (const command of repairs) expect({ command, ...(await run(command)) }).toMatchObject({ code: 0 });

  await expectAllAgree(3);
  expect(await dibs.owner('username', 'later')).toMatchObject({ id: late.id, refs: late.refs });
  expect(await realm.canLogIn('during', PASSWORD)).toBe(true);
  const created = await dibs.all(`/v1/events?accountId=${late.id}`);
  expect(Number(created[0].id)).toBeGreaterThan(Number(lastEvent));
}, 400_000);
