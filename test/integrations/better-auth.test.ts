import { randomUUID } from 'node:crypto';
import { checkProvisioner, startDibs } from 'dibs/testing';
import { accountOf, updateCall } from '../support/calls.ts';
import { createDatabase } from '../support/dibs.ts';
import { importExample, startExample } from '../support/examples.ts';

const PASSWORD = 'long enough now';
const keys = { email: 'Mira@example.com', username: 'Weiß' };

let app, dibs, pool, users, billing;
beforeAll(async () => {
  const env = { APP_DATABASE_URL: await createDatabase(process.env.TEST_DATABASE_URL) };
  const { default: config } = await importExample('better-auth/dibs.config.ts', env);
  ({ pool } = await importExample('better-auth/auth.ts', env));
  [users] = config.provision;
  const provision = [users, { name: 'billing', handle: (call) => billing?.(call) }];
  [app, dibs] = await Promise.all([
    startExample('better-auth', { ...env, BETTER_AUTH_SECRET: randomUUID() }),
    startDibs({ config: { ...config, provision } }),
  ]);
});
beforeEach(async () => {
  billing = undefined;
  await Promise.all([dibs.reset(), pool.query('TRUNCATE "user" CASCADE')]);
});
afterAll(() => Promise.all([app.stop(), dibs.stop(), pool.end()]));

const post = (path, body) => app.post(`/api/auth/${path}`, body, { Origin: app.url });
const logIn = (username, password = PASSWORD) => post('sign-in/username', { username, password });
const register = () => dibs.client.accounts.create({ keys, secrets: { password: PASSWORD } });
const rows = async () => (await pool.query('SELECT FROM "user" UNION ALL SELECT FROM account')).rowCount;

test('a sign-up through Dibs ends in a login, which lasts through a rename and until the closure', async () => {
  const { accounts, verifications } = dibs.client;
  const { value: attempt } = await verifications.create({ keys });
  const { code } = await dibs.nextMail();
  const confirm = (password) => verifications.confirm(attempt.id, { code, secrets: { password } });
  expect((await confirm('short')).errors).toMatchObject([{ field: 'secrets.password', code: 'weak' }]);
  const { id } = (await confirm(PASSWORD)).value;

  const { body } = await post('sign-in/email', { email: keys.email, password: PASSWORD });
  expect(body.user).toMatchObject({ id, emailVerified: true, displayUsername: 'Weiß' });
  expect([(await logIn('Weiß')).status, (await logIn('Weiß', 'not the password')).status]).toEqual([
    200, 401,
  ]);
  await accounts.change(id, { keys: { username: 'mira' } });
  expect([(await logIn('mira')).status, (await logIn('Weiß')).status]).toEqual([200, 401]);
  await accounts.close(id);
  expect([(await logIn('mira')).status, await rows()]).toEqual([401, 0]);
});

test('a refusal by a later system leaves nothing', async () => {
  let rowsMeanwhile;
  billing = async ({ action }) => {
    if (action !== 'create') return {};
    rowsMeanwhile = await rows();
    return { refusal: [] };
  };
  expect((await register()).code).toBe('provision_refused');
  expect([rowsMeanwhile, await rows(), (await logIn('Weiß')).status]).toEqual([2, 0, 401]);
  billing = undefined;
  expect((await register()).ok).toBe(true);
});

test('a suspension ends the sessions, and bars a login', async () => {
  const { value: account } = await register();
  await logIn('Weiß');
  const sessions = async () => (await pool.query('SELECT FROM session')).rowCount;
  expect(await sessions()).toBe(1);
  await users.handle(updateCall(account, keys, { suspended: true }));
  expect([await sessions(), (await logIn('Weiß')).status]).toEqual([0, 403]);
});

test('an update of a user who was deleted by hand says that it is missing', async () => {
  expect(await users.handle(updateCall(accountOf(keys), keys))).toEqual({ missing: true });
});

test('nobody can sign up or rename without Dibs', async () => {
  const signUp = await post('sign-up/email', { email: keys.email, name: 'Mira', password: PASSWORD });
  const rename = await post('update-user', { username: 'noor' });
  expect([signUp.status, rename.status, await rows()]).toEqual([400, 404, 0]);
});

test('its provisioner keeps the contract', async () => {
  const exists = async ({ id, keys }) =>
    (await pool.query('SELECT FROM "user" WHERE id = $1 AND email = $2', [id, keys.email.value])).rowCount;
  expect(await checkProvisioner(users, { exists })).toEqual({ ok: true, problems: [] });
});
