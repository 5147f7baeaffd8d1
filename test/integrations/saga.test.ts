// A whole Dibs between the real Keycloak and a SCIM server, each behind a proxy that can lose or delay a request.
import { launchBrowser } from '../support/browser.ts';
import { keysOf } from '../support/calls.ts';
import { createHome } from '../support/dibs.ts';
import { loseAnswer, startHttpProxy } from '../support/http-proxy.ts';
import { errorsOf } from '../support/http.ts';
import { startKeycloak } from '../support/keycloak.ts';
import { startMailbox } from '../support/mailbox.ts';
import { beginSignUp } from '../support/page.ts';
import { startScim } from '../support/scim.ts';
import { until } from '../support/until.ts';

const PASSWORD = 'correct horse battery';
const PATIENT = { Prefer: 'wait=60' };
const schemas = ['urn:ietf:params:scim:schemas:core:2.0:User'];

let keycloak, realm, scim, toKeycloak, toScim, mailbox, home, dibs, worker, config;
beforeAll(async () => {
  [keycloak, scim, mailbox] = [await startKeycloak(), await startScim(), await startMailbox()];
  realm = await keycloak.createRealm('shop');
  [toKeycloak, toScim] = [await startHttpProxy(keycloak.url), await startHttpProxy(scim.settings.url)];
  config = {
    provision: [
      {
        name: 'login',
        keycloak: { ...realm.settings, url: toKeycloak.url },
        secrets: ['password'],
        lookAgainAfter: '3s',
      },
      { name: 'directory', scim: { ...scim.settings, url: toScim.url }, lookAgainAfter: '3s' },
    ],
    signUp: { password: true, from: 'hello@example.com' },
  };
  home = await createHome({ config, env: { SMTP_URL: mailbox.url, DIBS_SECRETS_KEY: 'k'.repeat(32) } });
  [dibs, worker] = [await home.serve('api'), await home.serve('worker')];
}, 900_000);
afterEach(() => [toKeycloak, toScim].forEach((proxy) => proxy.reset()));
afterAll(async () => {
  await home.close();
  await Promise.all([keycloak.stop(), scim.stop(), toKeycloak.close(), toScim.close(), mailbox.close()]);
});

const create = (name, headers = PATIENT) =>
  dibs.post('/v1/accounts', { keys: keysOf(name), secrets: { password: PASSWORD } }, headers);
const isCreate = ({ method, path }) => method === 'POST' && /\/users$/i.test(path);
const ids = (users) => users.map(({ id }) => id);
const everywhere = async (name) => ({
  login: ids(await realm.users(name)),
  directory: ids(await scim.users(name)),
});
const ended = ({ body: { id } }) =>
  until(async () => (await dibs.get(`/v1/operations/${id}`)).body.result, 100_000);

async function expectOneUserEach(name) {
  const { refs } = await dibs.owner('username', name);
  expect(await everywhere(name)).toEqual({ login: [refs.login], directory: [refs.directory] });
}

async function expectNothingLeft(name) {
  expect(await everywhere(name)).toEqual({ login: [], directory: [] });
  expect(await dibs.isFree(keysOf(name))).toBe(true);
}

/** Has `handle` serve each create of this name at a proxy. Resolves once it has served one. */
const interfere = (proxy, name, handle) =>
  new Promise((resolve) => {
    proxy.handle = async (request, forward) => {
      if (!isCreate(request) || !request.body.includes(name)) return forward(request);
      const answer = await handle(request, forward);
      resolve(request);
      return answer;
    };
  });

test('a person signs up on the page, and logs in to Keycloak with that password', async () => {
  const browser = await launchBrowser();
  const page = await browser.newPage();
  const confirm = await beginSignUp(page, dibs, mailbox, 'mira');
  await confirm('short');
  await page.getByText('Invalid password: minimum length 10.').waitFor();
  await confirm(PASSWORD);
  await page.getByRole('heading', { name: 'You are signed up' }).waitFor();
  await browser.close();

  expect([await realm.canLogIn('mira', PASSWORD), await realm.canLogIn('mira', 'short')]).toEqual([
    true,
    false,
  ]);
  expect(await realm.users('mira')).toMatchObject([{ email: 'mira@example.com', emailVerified: true }]);
  await expectOneUserEach('mira');
  expect(JSON.stringify([toScim.seen, worker.output, dibs.output, await home.dump()])).not.toContain(
    PASSWORD,
  );
});

test('a rename and a closure reach both', async () => {
  const { id } = (await create('before')).body;
  await dibs.patch(`/v1/accounts/${id}`, { keys: keysOf('after') }, PATIENT);
  await expectOneUserEach('after');
  expect(await realm.canLogIn('after', PASSWORD)).toBe(true);
  await dibs.delete(`/v1/accounts/${id}?erase=true`, PATIENT);
  await expectNothingLeft('after');
});

test('when the second system refuses, the first is put back, and its own user is spared', async () => {
  const { body: stranger } = await scim.admin.post('/Users', { schemas, userName: 'noor' });
  expect(errorsOf(await create('noor'))).toEqual(['keys.username taken']);
  expect(toKeycloak.seen.map(({ method }) => method)).toContain('DELETE');

  const { id } = (await create('lena')).body;
  expect(errorsOf(await dibs.patch(`/v1/accounts/${id}`, { keys: keysOf('noor') }, PATIENT))).toEqual([
    'keys.username taken',
  ]);
  expect(await everywhere('noor')).toEqual({ login: [], directory: [stranger.id] });
  expect(await realm.users('lena')).toMatchObject([keysOf('lena')]);
  expect(await dibs.isFree(keysOf('noor'))).toBe(true);
});

test('an account older than its provisioners is linked to its users by importing its export with refs', async () => {
  async function importLine(account) {
    const running = home.run(['import', '-']);
    running.child.stdin.end(JSON.stringify(account));
    expect(await running.ended).toMatchObject({ code: 0 });
  }
  await importLine({ id: 'elder', keys: keysOf('elder') });
  await realm.admin.post('/users', { ...keysOf('elder'), enabled: true });
  await scim.admin.post('/Users', { schemas, userName: 'elder' });
  const users = await everywhere('elder');
  const patch = (change) => dibs.patch('/v1/accounts/elder', change, PATIENT);
  const secrets = { password: PASSWORD };
  expect(errorsOf(await patch({ secrets }))).toEqual(['secrets.password no_user']);

  const exported = (await home.exported()).find(({ id }) => id === 'elder');
  await importLine({ ...exported, refs: { login: users.login[0], directory: users.directory[0] } });

  expect((await patch({ keys: keysOf('linked'), secrets })).status).toBe(200);
  expect(await everywhere('linked')).toEqual(users);
  expect(await realm.canLogIn('linked', PASSWORD)).toBe(true);
  await dibs.delete('/v1/accounts/elder?erase=true', PATIENT);
  await expectNothingLeft('linked');
});

test('a lost reply from each creates nothing twice', async () => {
  const lost = [toKeycloak, toScim].map((proxy) => interfere(proxy, 'lost', loseAnswer));
  expect((await create('lost')).status).toBe(201);
  await Promise.all(lost);
  await expectOneUserEach('lost');
});

test.each(['login', 'directory'])(
  'a create that lands at %s after its undo is found by the second look',
  async (name) => {
    const [proxy, late] = [name === 'login' ? toKeycloak : toScim, `late-${name}`];
    const held = interfere(proxy, late, () => undefined);
    const pending = await create(late, { Prefer: 'wait=0' });
    const request = await held;
    await dibs.post(`/v1/operations/${pending.body.id}/cancel`);
    const { workflowId } = (await dibs.get(`/v1/operations/${pending.body.id}`)).body;
    await until(async () => {
      const { events } = await home.temporal.workflow.getHandle(workflowId).fetchHistory();
      return events.some(
        (event) => event.timerStartedEventAttributes?.startToFireTimeout.seconds.toNumber() === 3,
      );
    });

    expect((await proxy.forward(request)).status).toBe(201);
    expect((await ended(pending)).body.code).toBe('cancelled');
    await expectNothingLeft(late);
  },
);

test.each([
  ['goes on', 'killed', 201],
  ['is undone', 'undone', 424],
])('with the worker killed between the two, a sign-up that %s leaves no orphan', async (_, name, status) => {
  const killed = interfere(toScim, name, () => worker.stop('SIGKILL').then(() => undefined));
  const pending = await create(name, { Prefer: 'wait=0' });
  await killed;
  toScim.reset();
  expect(await everywhere(name)).toEqual({ login: [expect.any(String)], directory: [] });
  if (status !== 201) await dibs.post(`/v1/operations/${pending.body.id}/cancel`);

  worker = await home.serve('worker');
  expect((await ended(pending)).status).toBe(status);
  await (status === 201 ? expectOneUserEach(name) : expectNothingLeft(name));
});

test('a missing role stops the start, and is named', async () => {
  await home.configure({ provision: { name: 'login', keycloak: { ...realm.settings, clientId: 'reader' } } });
  const { code, stderr } = await home.cli('serve');
  await home.configure(config);
  expect([code, stderr]).toEqual([1, expect.stringContaining('the role manage-users')]);
});
