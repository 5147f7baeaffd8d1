import { createHome } from '../support/dibs.ts';
import { errorsOf, tally, times } from '../support/http.ts';
import { startSystem } from '../support/system.ts';
import { until } from '../support/until.ts';

const AT_ONCE = { Prefer: 'wait=0' };
const REFUSED = [422, { refusal: [{ field: 'data', code: 'no', message: 'Not like this.' }] }];

let home, dibs, users, billing, crm;
beforeAll(async () => {
  [users, billing, crm] = await Promise.all([
    startSystem({ refOf: ({ keys }) => `uid=${keys.username.value}` }),
    startSystem(),
    startSystem(),
  ]);
  const config = `export default {
    keys: { username: { kind: 'username', retain: '0s' }, org: { kind: 'name' } },
    provision: [
      ${users.entry('users', `secrets: ['password'], when: ({ keys }) => 'username' in keys`)},
      ${billing.entry('billing', `when: ({ data }) => data.plan !== 'none'`)},
      ${crm.entry('crm', 'required: false')},
    ],
    cleanup: { every: '1h' },
  }`;
  home = await createHome({ config, env: { DIBS_SECRETS_KEY: 'a key that is thirty-two or more long' } });
  dibs = await home.serve();
});
afterEach(() => [users, billing, crm].forEach((system) => system.mend()));
afterAll(() => Promise.all([home.close(), users.close(), billing.close(), crm.close()]));

const pathOf = ({ id }) => `/v1/accounts/${id}`;
const read = async (account) => (await dibs.get(pathOf(account))).body;
const linksOf = async ({ id }) =>
  Object.fromEntries((await dibs.all(`/v1/links?accountId=${id}`)).map((link) => [link.provisioner, link]));
const linkBecomes = (account, name, isRight) =>
  until(async () => {
    const link = (await linksOf(account))[name];
    return isRight(link ?? {}) && (link ?? true);
  });
const settled = (account) =>
  until(async () => Object.values(await linksOf(account)).every(({ state }) => state !== 'behind'));
const eventsOf = ({ id }, type) => dibs.all(`/v1/events?accountId=${id}&type=${type}`);
const operation = async ({ body }) => (await dibs.get(`/v1/operations/${body.id}`)).body;
const resultOf = (accepted) => until(async () => (await operation(accepted)).result);
const stuckAt = (accepted, name) =>
  until(async () => {
    const { provisioner, lastError } = await operation(accepted);
    return provisioner === name && lastError;
  });
const provisioner = async (name) => (await dibs.all('/v1/provisioners')).find((one) => one.name === name);

async function register(username, rest) {
  const account = await dibs.register({ username }, rest);
  await settled(account);
  return read(account);
}

describe('a careless system', () => {
  test('keeps the row that it had only marked, when a restore is undone', async () => {
    const account = await register('marked');
    await dibs.delete(pathOf(account));
    billing.trouble = ({ action }) => (action === 'create' ? REFUSED : undefined);

    const refused = await dibs.post(`${pathOf(account)}/restore`, { keys: { username: 'marked' } });
    expect(refused.status).toBe(422);
    expect(users.callsFor(account).slice(-2)).toMatchObject([
      { action: 'create', restores: true },
      { action: 'undo', restores: true },
    ]);
    expect(users.rowOf(account).closed).toBe(true);
  });

  test('is not sent a ref that it has since given to another account', async () => {
    const first = await register('mira');
    await dibs.delete(pathOf(first));
    const second = await register('mira');
    expect(second.refs.users).toBe(first.refs.users);

    expect((await dibs.delete(`${pathOf(first)}?erase=true`)).status).toBe(204);
    expect(users.callsFor(first).at(-1)).toMatchObject({ action: 'delete', erase: true });
    expect(users.rows.get('uid=mira').accountId).toBe(second.id);
  });

  async function stallErasure(account) {
    users.trouble = (call) => (call.account.id === account.id ? 500 : undefined);
    const erasure = await dibs.delete(`${pathOf(account)}?erase=true`, AT_ONCE);
    await stuckAt(erasure, 'users');
    return erasure;
  }

  // Each frees the first account's name, and returns what then completes its erasure.
  test.each(
    Object.entries({
      async stuck(first) {
        await dibs.patch(pathOf(first), { keys: { username: 'stuck.renamed' } });
        const erasure = await stallErasure(first);
        return () => resultOf(erasure);
      },
      async abandoned(first) {
        const erasure = await stallErasure(first);
        await dibs.post(`/v1/operations/${erasure.body.id}/abandon`, { reason: 'Down' });
        return () => settled(first);
      },
      async later(first) {
        await dibs.patch(pathOf(first), { keys: { username: null, org: 'Later' } });
        await settled(first);
        return () => dibs.delete(`${pathOf(first)}?erase=true`);
      },
    }),
  )(
    "keeps the row of a ref's next account, once closed, through an erasure that is %s",
    async (name, leave) => {
      const first = await register(name);
      const finishErasure = await leave(first);
      const second = await until(async () => {
        const { status, body } = await dibs.post('/v1/accounts', { keys: { username: name } });
        return status === 201 && body;
      });
      expect((await dibs.delete(pathOf(second))).status).toBe(204);

      users.mend();
      await finishErasure();
      expect(users.callsFor(first).at(-1)).toMatchObject({ action: 'delete', erase: true });
      expect(users.rows.get(first.refs.users)).toMatchObject({ accountId: second.id, closed: true });
    },
  );

  test('that has lost a user does not stop a change: the link is missing until the user is made again', async () => {
    const account = await register('lost');
    users.rows.delete('uid=lost');
    const changed = await dibs.patch(pathOf(account), { data: { n: 1 } });
    expect(changed.status).toBe(200);
    expect(changed.body.refs).not.toHaveProperty('users');
    expect((await linksOf(account)).users.state).toBe('missing');
    expect(await eventsOf(account, 'link.missing')).toMatchObject([{ data: { provisioner: 'users' } }]);

    expect((await dibs.post(`${pathOf(account)}/links/users/sync`, {})).status).toBe(202);
    await linkBecomes(account, 'users', ({ state }) => state === 'missing');
    await dibs.post(`${pathOf(account)}/links/users/sync`, { recreate: true });
    await linkBecomes(account, 'users', ({ state }) => state === 'in_step');
    expect(users.rowOf(account).data).toEqual({ n: 1 });
    expect((await read(account)).refs.users).toBe('uid=lost');
  });

  test('that took a new password before the next one refused is named in the answer', async () => {
    const account = await register('rekeyed');
    billing.trouble = ({ action }) => (action === 'update' ? REFUSED : undefined);
    const { body } = await dibs.patch(pathOf(account), { secrets: { password: 'another one' } });
    expect(body.detail).toMatch(/password may have changed at "users"/);
    expect(body.detail).not.toMatch(/Nothing was changed/);
  });
});

describe('when', () => {
  test('passes a system by, for every kind of write', async () => {
    const account = await dibs.register({ org: 'Acme' });
    await dibs.patch(pathOf(account), { data: { n: 1 } });
    await dibs.post(`${pathOf(account)}/suspend`, {});
    await settled(account);
    expect(Object.keys(await linksOf(account)).sort()).toEqual(['billing', 'crm']);
    await dibs.delete(`${pathOf(account)}?erase=true`);
    expect(users.callsFor(account)).toEqual([]);
    expect(billing.heardOf(account)).toEqual(['create', 'update', 'update', 'delete']);
  });

  test('that flips sends a create before the commit, or a delete after it', async () => {
    const account = await register('flips', { data: { plan: 'none' } });
    const paying = (await dibs.patch(pathOf(account), { data: { plan: 'pro' } })).body;
    expect(billing.callsFor(account)).toEqual([expect.not.objectContaining({ previous: expect.anything() })]);
    expect(paying.refs.billing).toBe(billing.rowOf(account).ref);

    users.trouble = ({ action }) => (action === 'update' ? REFUSED : undefined);
    expect((await dibs.patch(pathOf(account), { data: { plan: 'none' } })).status).toBe(422);
    expect(billing.heardOf(account)).toEqual(['create']);

    users.mend();
    const free = (await dibs.patch(pathOf(account), { data: { plan: 'none' } })).body;
    expect(free.refs).not.toHaveProperty('billing');
    await settled(account);
    expect(billing.heardOf(account)).toEqual(['create', 'delete']);
    expect(billing.rowOf(account).closed).toBe(true);
  });

  test('refuses a password that no system would get', async () => {
    const answer = await dibs.post('/v1/accounts', {
      keys: { org: 'Keyless' },
      secrets: { password: 'for nobody' },
    });
    expect(errorsOf(answer)).toEqual(['secrets.password no_user']);
  });
});

describe('an optional system', () => {
  test('stops no write while it is down, shows its lag, and ends with the latest state', async () => {
    crm.trouble = () => 500;
    const account = await dibs.register({ username: 'patient' });
    await dibs.patch(pathOf(account), { data: { n: 1 } });
    expect((await dibs.patch(pathOf(account), { data: { n: 2 } })).status).toBe(200);

    const link = await linkBecomes(account, 'crm', ({ lastError }) => lastError);
    expect(link).toMatchObject({ state: 'behind', lastError: expect.stringContaining('HTTP 500') });
    expect(await provisioner('crm')).toMatchObject({ required: false, waiting: 0, links: { behind: 1 } });
    expect((await provisioner('crm')).lagSeconds).toBeGreaterThan(0);
    expect((await dibs.get('/metrics')).body).toContain('dibs_links{provisioner="crm",state="behind"} 1');
    const run = await home.temporal.workflow.getHandle('dibs.links:crm').describe();
    expect(run.status.name).toBe('RUNNING');

    crm.mend();
    await settled(account);
    expect(crm.rowOf(account).data).toEqual({ n: 2 });
    expect(await read(account)).toMatchObject({ version: 3, refs: { crm: crm.rowOf(account).ref } });
  });

  test('gets a later write after a slow sync, never before it', async () => {
    const account = await register('ordered');
    let release;
    const arrived = new Promise((resolve) => {
      crm.trouble = () => {
        crm.mend();
        resolve();
        return new Promise((go) => (release = go));
      };
    });
    await dibs.patch(pathOf(account), { data: { n: 1 } });
    await arrived;
    await dibs.patch(pathOf(account), { data: { n: 2 } });
    await register('bystander');
    expect(crm.callsFor(account)).toHaveLength(2);
    release();
    await settled(account);
    expect(crm.rowOf(account).data).toEqual({ n: 2 });
  });

  test('that refuses is on show until the next write, or a dismissal', async () => {
    crm.trouble = () => REFUSED;
    const [written, dismissed] = await times(2, (n) => register(`unwanted${n}`));
    expect((await linksOf(written)).crm).toMatchObject({
      state: 'refused',
      lastError: expect.stringContaining('Not like this.'),
    });
    expect(await eventsOf(written, 'link.refused')).toHaveLength(1);
    expect(await dibs.all('/v1/links?state=refused&limit=1')).toHaveLength(2);

    crm.mend();
    await dibs.patch(pathOf(written), { data: { n: 1 } });
    await linkBecomes(written, 'crm', ({ state }) => state === 'in_step');
    const answers = await times(2, () => dibs.delete(`${pathOf(dismissed)}/links/crm`));
    expect(tally(answers)).toEqual({ 204: 1, 404: 1 });
    expect(await dibs.all('/v1/links?state=refused')).toEqual([]);
  });

  test('is owed an erasure with ids alone', async () => {
    const account = await register('forgotten', { data: { note: 'quite-private' } });
    crm.trouble = () => 500;
    await dibs.patch(pathOf(account), { data: { note: 'quite-private', n: 1 } });
    await dibs.post(`${pathOf(account)}/suspend`, {}, { 'Idempotency-Key': account.id });
    expect((await dibs.delete(`${pathOf(account)}?erase=true`)).status).toBe(204);
    expect(await home.rowsWith(/quite-private|forgotten/)).toEqual([]);
    expect((await linksOf(account)).crm.state).toBe('behind');

    crm.mend();
    await until(() => !crm.rowOf(account));
  });
});

describe('refs in a request', () => {
  const existing = (ref) => users.rows.set(ref, { ref, keys: {}, data: { made: 'elsewhere' } });

  test('link a user that exists, which gets no create and no undo', async () => {
    existing('uid=sso');
    const body = { keys: { username: 'sso' }, refs: { users: 'uid=sso' } };
    billing.trouble = ({ action }) => (action === 'create' ? REFUSED : undefined);
    expect((await dibs.post('/v1/accounts', body)).status).toBe(422);
    billing.mend();
    const account = (await dibs.post('/v1/accounts', body)).body;

    expect(account.refs).toEqual({ users: 'uid=sso', billing: `row-${account.id}` });
    expect(users.rows.get('uid=sso').data).toEqual({ made: 'elsewhere' });
    await dibs.patch(pathOf(account), { data: { n: 1 } });
    expect(users.heardOf(account)).toEqual(['update']);
    expect(users.rows.get('uid=sso').data).toEqual({ n: 1 });
  });

  test('give one user to one account, under a race too', async () => {
    existing('uid=wanted');
    const answers = await times(6, (n) =>
      dibs.post('/v1/accounts', { keys: { username: `rival${'abcdef'[n]}` }, refs: { users: 'uid=wanted' } }),
    );
    expect(tally(answers)).toEqual({ 201: 1, 409: 5 });
    const late = await dibs.post('/v1/accounts', {
      keys: { username: 'late' },
      refs: { users: 'uid=wanted' },
    });
    expect(errorsOf(late)).toEqual(['refs.users taken']);
  });

  test('unlink with null, after which the user is left alone', async () => {
    const account = await register('loose');
    const { body } = await dibs.patch(pathOf(account), { refs: { users: null } });
    expect(body.refs).not.toHaveProperty('users');
    await dibs.patch(pathOf(account), { data: { n: 1 } });
    await dibs.delete(`${pathOf(account)}?erase=true`);
    expect(users.heardOf(account)).toEqual(['create']);
  });

  test.each([
    [{ keys: { username: 'typo' }, refs: { user: 'x' } }, 400, 'refs.user invalid'],
    [{ keys: { username: 'empty' }, refs: { users: '' } }, 400, 'refs.users invalid'],
    [{ keys: { org: 'Userless' }, refs: { users: 'x' } }, 422, 'refs.users invalid'],
  ])('are checked: %j', async (body, status, error) => {
    const answer = await dibs.post('/v1/accounts', body);
    expect([answer.status, ...errorsOf(answer)]).toEqual([status, error]);
  });
});

describe('a suspension', () => {
  const suspend = (account, body = {}, headers) => dibs.post(`${pathOf(account)}/suspend`, body, headers);
  const suspendedAt = (account) => [users, billing, crm].map((system) => system.rowOf(account).suspended);

  test('reaches every system, keeps the keys, and is one event however often it is asked for', async () => {
    const account = await register('paused');
    const answers = await times(3, () => suspend(account, { reason: 'Spam' }));
    expect(answers.map(({ body }) => [body.suspended, body.version])).toEqual(Array(3).fill([true, 2]));
    expect(await eventsOf(account, 'account.suspended')).toMatchObject([{ data: { reason: 'Spam' } }]);
    await settled(account);
    expect(suspendedAt(account)).toEqual([true, true, true]);
    expect(await dibs.isFree({ username: 'paused' })).toBe(false);

    const path = `${pathOf(account)}/reinstate`;
    expect((await dibs.post(path, {}, { 'If-Match': '"1"' })).status).toBe(412);
    expect((await dibs.post(path)).body).not.toHaveProperty('suspended');
    await settled(account);
    expect(suspendedAt(account)).toEqual([false, false, false]);
  });

  test.each([
    ['commit', undefined, 200, { n: 1 }],
    ['undo', REFUSED, 422, {}],
  ])('commits while a change is stuck, and its %s does not lift it', async (end, answer, status, data) => {
    const account = await register(`stuck.${end}`);
    billing.trouble = () => 500;
    const change = await dibs.patch(pathOf(account), { data: { n: 1 } }, AT_ONCE);
    await stuckAt(change, 'billing');

    expect((await suspend(account)).body.suspended).toBe(true);
    await until(() => users.rowOf(account).suspended);
    billing.trouble = ({ action, operationId }) =>
      action === 'update' && operationId === change.body.id ? answer : undefined;
    expect((await resultOf(change)).status).toBe(status);

    await settled(account);
    expect(await read(account)).toMatchObject({ suspended: true });
    const rows = [users, billing, crm].map((system) => system.rowOf(account));
    expect(rows.map((row) => [row.suspended, row.data])).toEqual(Array(3).fill([true, data]));
  });

  test('outlasts the changes that race with it', async () => {
    const accounts = await times(8, (n) => register(`raced.${'abcdefgh'[n]}`));
    const answers = await Promise.all(
      accounts.flatMap((account) => [dibs.patch(pathOf(account), { data: { n: 1 } }), suspend(account)]),
    );
    expect(tally(answers)).toEqual({ 200: 16 });
    for (const account of accounts) {
      await settled(account);
      expect(await read(account)).toMatchObject({ suspended: true, version: 3, data: { n: 1 } });
      expect(suspendedAt(account)).toEqual([true, true, true]);
    }
  });
});

describe('a grace period', () => {
  test('suspends now, and cleanup closes or erases once it has ended, unless it was called off', async () => {
    const [closed, erased, spared, early] = await times(4, (n) => register(`leaver.${'abcd'[n]}`));
    expect((await dibs.delete(`${pathOf(closed)}?afterSeconds=1`)).status).toBe(204);
    await dibs.delete(`${pathOf(erased)}?afterSeconds=1&erase=true`);
    await dibs.delete(`${pathOf(spared)}?afterSeconds=1`);
    await dibs.delete(`${pathOf(early)}?afterSeconds=3600`);
    expect((await dibs.post(`${pathOf(spared)}/reinstate`)).body).not.toHaveProperty('closesAt');
    const { suspended, closesAt } = await read(erased);
    expect(suspended).toBe(true);
    // Neither kind of closure calls the erasure off.
    expect((await dibs.delete(`${pathOf(erased)}?afterSeconds=1`)).status).toBe(409);
    expect((await dibs.delete(pathOf(erased))).status).toBe(204);

    await until(() => Date.now() > Date.parse(closesAt) + 500);
    await home.temporal.schedule.getHandle('dibs.cleanup').trigger();
    await until(() => users.rowOf(closed).closed && !users.rowOf(erased));
    await until(async () => (await eventsOf(erased, 'account.erased')).length);
    const statuses = [closed, erased, spared, early].map(async (one) => (await dibs.get(pathOf(one))).status);
    expect(await Promise.all(statuses)).toEqual([404, 404, 200, 200]);

    const restored = await dibs.post(`${pathOf(closed)}/restore`, { keys: { username: 'leaver.a' } });
    expect(restored.body.suspended).toBe(true);
    expect(restored.body).not.toHaveProperty('closesAt');
  });
});

describe('a system that is down', () => {
  async function leaveStuck(name) {
    const leaver = await register(`${name}.leaver`);
    billing.trouble = () => 500;
    const erasure = await dibs.delete(`${pathOf(leaver)}?erase=true`, AT_ONCE);
    const signUp = await dibs.post('/v1/accounts', { id: name, keys: { username: name } }, AT_ONCE);
    await Promise.all([stuckAt(erasure, 'billing'), stuckAt(signUp, 'billing')]);
    return { leaver, erasure, signUp, joiner: { id: name } };
  }

  test('holds up the delete and the undo at the others for 30 s, and the keys until it answers', async () => {
    const { leaver, erasure, signUp, joiner } = await leaveStuck('passed');
    await dibs.post(`/v1/operations/${signUp.body.id}/cancel`);
    expect([users.rowOf(leaver), users.rowOf(joiner)]).toEqual([expect.anything(), expect.anything()]);

    await until(() => !users.rowOf(leaver) && !users.rowOf(joiner));
    expect(await dibs.isFree({ username: 'passed' })).toBe(false);
    expect(await dibs.isFree({ username: 'passed.leaver' })).toBe(false);
    expect((await provisioner('billing')).waiting).toBe(2);

    billing.mend();
    expect([(await resultOf(erasure)).status, (await resultOf(signUp)).status]).toEqual([204, 424]);
  }, 150_000);

  test('is owed what was abandoned, while the healthy ones are told', async () => {
    const { leaver, signUp, joiner } = await leaveStuck('dropped');
    const { stdout } = await home.cli('abandon', '--provisioner', 'billing', '--reason', 'Down', '--json');
    expect(JSON.parse(stdout)).toEqual({ abandoned: 2 });
    expect((await dibs.post('/v1/provisioners/billing/abandon', { reason: 'Down' })).body).toEqual({
      abandoned: 0,
    });
    expect((await dibs.post('/v1/provisioners/nobody/abandon', { reason: 'Down' })).status).toBe(404);

    await until(() => !users.rowOf(leaver) && !users.rowOf(joiner));
    for (const account of [leaver, joiner]) {
      expect((await linksOf(account)).billing.state).toBe('behind');
      expect(await eventsOf(account, 'operation.abandoned')).toMatchObject([
        { data: { untold: ['billing'] } },
      ]);
    }

    // The same id again: the undo that billing is owed must not remove the new account's user.
    billing.mend();
    const again = await dibs.register({ username: 'dropped' }, { id: joiner.id });
    await Promise.all([settled(leaver), settled(again)]);
    expect(billing.rowOf(leaver)).toBeUndefined();
    expect(billing.heardOf(joiner)).toEqual(['undo', 'create']);
    expect(billing.callsFor(joiner).at(-2).operationId).toBe(signUp.body.id);
    expect(await linksOf(leaver)).toEqual({});
  });
});

test('an account that has no links, as earlier versions left it, gets updates and deletes', async () => {
  const account = await register('elder');
  await home.sql('DELETE FROM provisioner_links WHERE account_id = $1', [account.id]);
  await home.sql(`UPDATE accounts SET refs = refs - 'billing' WHERE id = $1`, [account.id]);
  expect(Object.keys(await linksOf(account)).sort()).toEqual(['crm', 'users']);

  await dibs.patch(pathOf(account), { data: { n: 1 } });
  await settled(account);
  await dibs.delete(pathOf(account));
  await settled(account);
  for (const system of [users, billing, crm])
    expect(system.heardOf(account)).toEqual(['create', 'update', 'delete']);
});
