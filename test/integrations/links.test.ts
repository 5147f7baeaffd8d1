// The life of an account in a whole Dibs, at the real Keycloak and SCIM server, with a billing system after them.
import { keysOf } from '../support/calls.ts';
import { startDibs } from '../support/dibs.ts';
import { startHttpProxy } from '../support/http-proxy.ts';
import { errorsOf } from '../support/http.ts';
import { startKeycloak } from '../support/keycloak.ts';
import { startReceiver } from '../support/receiver.ts';
import { startScim } from '../support/scim.ts';
import { until } from '../support/until.ts';

const PASSWORD = 'correct horse battery';
const [PATIENT, AT_ONCE] = [{ Prefer: 'wait=60' }, { Prefer: 'wait=0' }];
const schemas = ['urn:ietf:params:scim:schemas:core:2.0:User'];

let keycloak, realm, scim, toScim, billing, dibs;
beforeAll(async () => {
  [keycloak, scim, billing] = [await startKeycloak(), await startScim(), await startReceiver()];
  [realm, toScim] = [await keycloak.createRealm('shop'), await startHttpProxy(scim.settings.url)];
  const provision = [
    { name: 'login', keycloak: realm.settings, secrets: ['password'], lookAgainAfter: '1s' },
    { name: 'directory', scim: { ...scim.settings, url: toScim.url }, lookAgainAfter: '1s' },
    { name: 'billing', ...billing.endpoint },
  ];
  dibs = await startDibs({ config: { provision }, env: { DIBS_SECRETS_KEY: 'k'.repeat(32) } });
}, 900_000);
afterEach(() => [toScim, billing].forEach((one) => one.reset()));
afterAll(async () => {
  await dibs.close();
  await Promise.all([keycloak.stop(), scim.stop(), toScim.close(), billing.close()]);
});

const pathOf = ({ id }) => `/v1/accounts/${id}`;
const create = (name, rest = { secrets: { password: PASSWORD } }, headers = PATIENT) =>
  dibs.post('/v1/accounts', { keys: keysOf(name), ...rest }, headers);
const created = async (name) => (await create(name)).body;
const usersOf = async (name) => [...(await realm.users(name)), ...(await scim.users(name))];
const idsOf = async (name) => (await usersOf(name)).map(({ id }) => id);
const accessIs = (name, expected) =>
  until(
    async () =>
      (await usersOf(name)).filter((user) => (user.enabled ?? user.active) === expected).length === 2,
  );
const linksOf = async ({ id }) =>
  Object.fromEntries(
    (await dibs.all(`/v1/links?accountId=${id}`)).map((link) => [link.provisioner, link.state]),
  );
const settled = (account) => until(async () => !Object.values(await linksOf(account)).includes('behind'));
const operation = async ({ body }) => (await dibs.get(`/v1/operations/${body.id}`)).body;
const ended = (accepted) => until(async () => (await operation(accepted)).result);
const stuckAt = (accepted, name) =>
  until(async () => (await operation(accepted)).lastError?.includes(`"${name}"`));
const scimIsDown = () => (toScim.handle = () => ({ status: 503 }));

async function addStrangers(name) {
  await realm.admin.post('/users', { ...keysOf(name), enabled: true });
  await scim.admin.post('/Users', { schemas, userName: name, active: true });
  const [login, directory] = await idsOf(name);
  return { login, directory };
}

test('a suspension ends the sessions while billing is down, and reinstating brings back the same user, password and groups', async () => {
  const account = await created('mira');
  await realm.admin.post('/groups', { name: 'editors' });
  const [group] = (await realm.admin.get('/groups')).body;
  await realm.admin.put(`/users/${account.refs.login}/groups/${group.id}`);
  const isAlive = await realm.startSession('mira', PASSWORD);
  expect(await isAlive()).toBe(true);

  billing.answer = () => 503;
  expect((await dibs.post(`${pathOf(account)}/suspend`, {})).body.suspended).toBe(true);
  await accessIs('mira', false);
  await until(async () => (await linksOf(account)).login === 'in_step');
  expect(await realm.canLogIn('mira', PASSWORD)).toBe(false);

  await dibs.post(`${pathOf(account)}/reinstate`, {});
  await accessIs('mira', true);
  expect([await isAlive(), await realm.canLogIn('mira', PASSWORD)]).toEqual([false, true]);
  expect(await idsOf('mira')).toEqual([account.refs.login, account.refs.directory]);
  expect((await realm.admin.get(`/users/${account.refs.login}/groups`)).body).toMatchObject([
    { name: 'editors' },
  ]);
});

test.each([
  ['commit', 204, 200, 'commit2'],
  ['undo', 422, 422, 'undo'],
])('the %s of a rename that was stuck lifts no suspension', async (name, answer, status, finalName) => {
  const account = await created(name);
  billing.answer = () => 500;
  const rename = await dibs.patch(pathOf(account), { keys: keysOf(`${name}2`) }, AT_ONCE);
  await stuckAt(rename, 'billing');
  await dibs.post(`${pathOf(account)}/suspend`, {});
  await accessIs(`${name}2`, false);

  billing.answer = (call) => (call.operationId === rename.body.id && call.action === 'update' ? answer : 204);
  expect((await ended(rename)).status).toBe(status);
  await settled(account);
  expect(await usersOf(finalName)).toMatchObject([{ enabled: false }, { active: false }]);
});

test('a suspension whose other values are refused still holds, and can be lifted', async () => {
  const account = await created('strict');
  await scim.admin.put(`/Users/${account.refs.directory}`, {
    schemas,
    userName: 'strict-by-hand',
    active: true,
  });
  const isActive = async () => (await scim.users('strict-by-hand'))[0].active;
  // The suspension waits, so that it goes out together with the repair.
  scimIsDown();
  await dibs.post(`${pathOf(account)}/suspend`, {});
  await dibs.post(`${pathOf(account)}/links/directory/sync`, {});
  toScim.handle = (request, forward) =>
    request.body.includes('userName') ? { status: 400 } : forward(request);
  await until(async () => (await linksOf(account)).directory === 'refused');
  expect(await isActive()).toBe(false);

  await dibs.post(`${pathOf(account)}/reinstate`, {});
  await until(isActive);
});

test('a restore makes new users, and one that billing refuses leaves none', async () => {
  const account = await created('back');
  await dibs.delete(pathOf(account), PATIENT);
  expect(await usersOf('back')).toEqual([]);
  const restore = () =>
    dibs.post(
      `${pathOf(account)}/restore`,
      { keys: keysOf('back'), secrets: { password: PASSWORD } },
      PATIENT,
    );

  billing.answer = ({ action }) => (action === 'create' ? 422 : 204);
  expect([(await restore()).body.code, await usersOf('back')]).toEqual(['provision_refused', []]);
  billing.reset();
  const { refs } = (await restore()).body;
  expect([await idsOf('back'), await realm.canLogIn('back', PASSWORD)]).toEqual([
    [refs.login, refs.directory],
    true,
  ]);
});

test("an erasure spares the users of whoever has the name now, and removes an open account's", async () => {
  const first = await created('reused');
  await dibs.patch(pathOf(first), { keys: keysOf('reused-before') }, PATIENT);
  await dibs.delete(pathOf(first), PATIENT);
  const next = (await create('reused', { override: ['retained'] })).body;
  expect((await dibs.delete(`${pathOf(first)}?erase=true`, PATIENT)).status).toBe(204);
  expect(await idsOf('reused')).toEqual([next.refs.login, next.refs.directory]);
  await dibs.delete(`${pathOf(next)}?erase=true`, PATIENT);
  expect([await usersOf('reused'), await dibs.rowsWith('reused')]).toEqual([[], []]);
});

test('an erasure reaches both while billing is down, and keeps the keys until billing agrees', async () => {
  const account = await created('erased');
  billing.answer = () => 503;
  const erasure = await dibs.delete(`${pathOf(account)}?erase=true`, AT_ONCE);
  await until(async () => (await usersOf('erased')).length === 0);
  expect(await dibs.isFree({ email: 'erased@example.com' })).toBe(false);
  billing.reset();
  expect((await ended(erasure)).status).toBe(204);
});

test('a cancelled sign-up leaves no user', async () => {
  const held = billing.hold(({ action }) => action === 'create');
  const accepted = await create('cancelled', undefined, AT_ONCE);
  await held.arrived;
  expect(await usersOf('cancelled')).toHaveLength(2);
  await dibs.post(`/v1/operations/${accepted.body.id}/cancel`);
  expect([(await ended(accepted)).body.code, await usersOf('cancelled')]).toEqual(['cancelled', []]);
  held.release(204);
});

test('abandoning tells Keycloak, and the SCIM service when it returns', async () => {
  billing.answer = ({ action }) => (action === 'create' ? (scimIsDown(), 422) : 204);
  const accepted = await create('abandoned', undefined, AT_ONCE);
  await stuckAt(accepted, 'directory');
  await dibs.post('/v1/provisioners/directory/abandon', { reason: 'It is down' });
  await until(async () => (await realm.users('abandoned')).length === 0);
  expect(await scim.users('abandoned')).toHaveLength(1);
  expect(await linksOf({ id: accepted.body.accountId })).toMatchObject({ directory: 'behind' });
  toScim.reset();
  await until(async () => (await usersOf('abandoned')).length === 0);
});

test('refs link users that exist, which no undo deletes, and refuse a user that does not', async () => {
  const refs = await addStrangers('sso');
  expect(errorsOf(await create('sso', { refs: { ...refs, login: 'nobody' } }))).toEqual([
    'refs.login no_user',
  ]);
  billing.answer = ({ action }) => (action === 'create' ? 422 : 204);
  expect((await create('sso', { refs })).status).toBe(422);
  expect(await idsOf('sso')).toEqual(Object.values(refs));

  billing.reset();
  const account = (await create('sso', { refs })).body;
  await dibs.patch(pathOf(account), { keys: keysOf('sso2') }, PATIENT);
  expect(await idsOf('sso2')).toEqual(Object.values(refs));
});

test.each([
  ['a mapped value', 'gone1', { keys: keysOf('gone-renamed') }],
  ['nothing that is mapped', 'gone2', { data: { plan: 'pro' } }],
])(
  'a linked user that was deleted is noticed at a change of %s, and can be made again',
  async (_, name, change) => {
    const account = await created(name);
    await realm.admin.delete(`/users/${account.refs.login}`);
    await scim.admin.delete(`/Users/${account.refs.directory}`);
    const { status, body } = await dibs.patch(pathOf(account), change, PATIENT);
    expect([status, await linksOf(account)]).toEqual([
      200,
      { login: 'missing', directory: 'missing', billing: 'in_step' },
    ]);
    const events = await dibs.all('/v1/events?type=link.missing');
    expect(events.filter((event) => JSON.stringify(event).includes(account.id))).toHaveLength(2);

    for (const system of ['login', 'directory'])
      await dibs.post(`${pathOf(account)}/links/${system}/sync`, { recreate: true });
    await accessIs(body.keys.username.value, true);
  },
);

test('a change of nothing that is mapped passes while the SCIM service is down', async () => {
  const account = await created('idle');
  scimIsDown();
  expect((await dibs.patch(pathOf(account), { data: { plan: 'pro' } }, PATIENT)).status).toBe(200);
});

test("the undo of a change puts back Keycloak's and the service's own addresses", async () => {
  const account = await created('theirs');
  await realm.admin.put(`/users/${account.refs.login}`, {
    email: 'by-hand@example.org',
    emailVerified: true,
  });
  const emails = [{ value: 'by-hand@example.org', primary: true }];
  await scim.admin.put(`/Users/${account.refs.directory}`, { schemas, userName: 'theirs', emails });
  billing.answer = ({ action }) => (action === 'update' ? 422 : 204);
  expect((await dibs.patch(pathOf(account), { keys: { email: 'new@example.com' } }, PATIENT)).status).toBe(
    422,
  );
  expect(await usersOf('theirs')).toMatchObject([
    { email: 'by-hand@example.org', emailVerified: true },
    { emails },
  ]);
  expect(await dibs.rowsWith('by-hand@')).toEqual([]);
});
