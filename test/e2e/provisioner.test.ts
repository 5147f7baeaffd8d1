import { createHome, startDibs } from '../support/dibs.ts';
import { errorsOf } from '../support/http.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';

let dibs, provisioner;
beforeAll(async () => {
  provisioner = await startReceiver();
  dibs = await startDibs({ config: { provision: provisioner.endpoint } });
});
beforeEach(() => void provisioner.reset());
afterAll(() => Promise.all([dibs.close(), provisioner.close()]));

const AT_ONCE = { Prefer: 'wait=0' };
const both = (name) => ({ username: name, email: `${name}@example.com` });
const create = (keys, headers, rest) => dibs.post('/v1/accounts', { keys, ...rest }, headers);
const operation = async ({ id }, api = dibs) => (await api.get(`/v1/operations/${id}`)).body;
const resultOf = (accepted, api) => until(async () => (await operation(accepted, api)).result);
const failing = (accepted) => until(async () => (await operation(accepted)).lastError);
const answering = (action, status) =>
  (provisioner.answer = (call) => (call.action === action ? status : 204));

test('hears of every change to an account, and of no reservation', async () => {
  await dibs.reserve({ username: 'unheard' });
  const account = await dibs.register(both('heard'), { data: { plan: 'pro' } });
  const path = `/v1/accounts/${account.id}`;
  const renamed = (await dibs.patch(path, { keys: { username: 'heard.again' } })).body;
  const edited = (await dibs.patch(path, { data: {} })).body;
  await dibs.delete(path);
  await dibs.delete(`${path}?erase=true`);

  const operationId = expect.any(String);
  expect(provisioner.calls).toEqual([
    { action: 'create', operationId, account },
    { action: 'update', operationId, account: renamed, previous: account },
    { action: 'update', operationId, account: edited, previous: renamed },
    { action: 'delete', operationId, account: edited, erase: false },
    { action: 'delete', operationId, account: expect.objectContaining({ id: account.id }), erase: true },
  ]);
});

describe('a refusal', () => {
  test.each([400, 409, 422])('with %d frees every key, keeps no value, and is remembered', async (status) => {
    answering('create', status);
    const attempt = () => create(both(`refused${status}`), { 'Idempotency-Key': `refused${status}` });
    const refused = await attempt();
    expect(refused).toMatchObject({ status: 422, body: { code: 'provision_refused' } });
    expect(provisioner.calls.map(({ action }) => action)).toEqual(['create', 'undo']);
    expect(await dibs.rowsWith(`refused${status}@`)).toEqual([]);

    provisioner.reset();
    expect((await attempt()).body).toEqual(refused.body);
    expect((await create(both(`refused${status}`))).status).toBe(201);
  });

  test('of a change puts back the account, its retained key and its reservation', async () => {
    const path = `/v1/accounts/${(await dibs.register(both('former'))).id}`;
    const account = (await dibs.patch(path, { keys: { username: 'current' } })).body;
    const reservation = await dibs.reserve({ email: 'next@example.com' });
    answering('update', 422);

    const keys = { username: 'former', email: 'next@example.com' };
    expect((await dibs.patch(path, { keys, reservation: reservation.id })).body.code).toBe(
      'provision_refused',
    );
    expect((await dibs.get(path)).body).toEqual(account);
    expect((await dibs.get(`/v1/reservations/${reservation.id}`)).body).toEqual(reservation);
    expect(errorsOf(await create(keys))).toEqual(['keys.email pending', 'keys.username retained']);
  });

  test.each([
    ['the same key', { username: 'rivalled' }, { username: 'rivalled' }],
    ['a further key', both('further'), { username: 'other.name', email: 'further@example.com' }],
    ['a look-alike', { username: 'lookalike' }, { username: 'looka1ike' }],
  ])('lets in the rival that waits for %s', async (_, keys, rivalKeys) => {
    const held = provisioner.hold(({ action, account }) => action === 'create' && account.data.doomed);
    const doomed = create(keys, {}, { data: { doomed: true } });
    await held.arrived;
    const rival = create(rivalKeys);
    expect(errorsOf(await dibs.post('/v1/checks', { keys: rivalKeys }))).toEqual([
      expect.stringMatching(/pending/),
    ]);
    held.release(422);
    expect([(await doomed).status, (await rival).status]).toEqual([422, 201]);
  });
});

describe('an outage', () => {
  test('answers 202, shows as a running workflow with its cause, and ends when the provisioner is back', async () => {
    answering('create', 503);
    const headers = { 'Idempotency-Key': 'outage' };
    const { status, body: accepted } = await create(both('waiting'), { ...headers, Prefer: 'wait=1' });
    expect(status).toBe(202);
    expect(await failing(accepted)).toBe('The provisioner answered HTTP 503');
    expect((await dibs.all('/v1/operations?status=pending')).map(({ step }) => step)).toEqual(['provision']);
    const pending = await until(async () => {
      const run = await dibs.temporal.workflow.getHandle('username:waiting').describe();
      return run.raw.pendingActivities[0].lastFailure;
    });
    expect(pending.message).toBe('The provisioner answered HTTP 503');

    const rival = () => create({ email: 'waiting@example.com' }, { ...AT_ONCE, 'Idempotency-Key': 'rival' });
    expect(errorsOf(await rival())).toEqual(['keys.email pending']);
    expect(await dibs.owner('username', 'waiting')).toBeUndefined();

    provisioner.reset();
    const repeated = await create(both('waiting'), { ...headers, Prefer: 'wait=60' });
    expect(await resultOf(accepted)).toEqual({ status: 201, body: repeated.body });
    expect(errorsOf(await rival())).toEqual(['keys.email taken']);
  });

  test('past giveUpAfter is undone, and the keys are released only after the undo', async () => {
    const home = await createHome({ config: { provision: { ...provisioner.endpoint, giveUpAfter: '2s' } } });
    try {
      const api = await home.serve();
      provisioner.answer = () => 500;
      const accepted = (await api.post('/v1/accounts', { keys: both('late') }, AT_ONCE)).body;
      await until(() => provisioner.calls.filter(({ action }) => action === 'undo').length >= 2);
      expect(await operation(accepted, api)).toMatchObject({ status: 'pending', step: 'undo' });
      expect(await api.isFree({ email: 'late@example.com' })).toBe(false);

      provisioner.reset();
      expect(await resultOf(accepted, api)).toMatchObject({
        status: 424,
        body: { code: 'provision_failed' },
      });
      expect(provisioner.actionsOf(accepted.id)).toEqual(['undo']);
      expect(await api.isFree(both('late'))).toBe(true);
    } finally {
      await home.close();
    }
  });

  test('keeps the reservation that the operation uses from being released, or from expiring', async () => {
    const reservation = await dibs.reserve({ username: 'in.use' });
    const path = `/v1/reservations/${reservation.id}`;
    const held = provisioner.hold(({ action }) => action === 'create');
    const accepted = (await create({ username: 'in.use' }, AT_ONCE, { reservation: reservation.id })).body;
    await held.arrived;

    expect(errorsOf(await dibs.delete(path))).toEqual(['reservation pending']);
    await dibs.patch(path, { ttlSeconds: 1 });
    await until(async () => (await dibs.get(path)).status === 404);
    expect(await dibs.isFree({ username: 'in.use' })).toBe(false);
    held.release(204);
    expect((await resultOf(accepted)).status).toBe(201);
  });

  test('holds the keys of a closed account until the provisioner agrees, and cannot be cancelled', async () => {
    const { id } = await dibs.register({ email: 'closing@example.com' });
    answering('delete', 422);
    const accepted = (await dibs.delete(`/v1/accounts/${id}`, AT_ONCE)).body;
    await failing(accepted);
    expect((await dibs.get(`/v1/accounts/${id}`)).status).toBe(404);
    expect(await dibs.isFree({ email: 'closing@example.com' })).toBe(false);
    expect((await dibs.post(`/v1/operations/${accepted.id}/cancel`)).status).toBe(409);
    await dibs.temporal.workflow.getHandle(`operation:${accepted.id}`).cancel();

    provisioner.reset();
    expect((await resultOf(accepted)).status).toBe(204);
    expect(await dibs.isFree({ email: 'closing@example.com' })).toBe(true);
  });
});

describe('cancelling', () => {
  test.each([
    ['api', ({ id }) => dibs.post(`/v1/operations/${id}/cancel`)],
    ['temporal', ({ workflowId }) => dibs.temporal.workflow.getHandle(workflowId).cancel()],
  ])('through the %s undoes the operation, though the provisioner agrees late', async (way, cancel) => {
    const held = provisioner.hold(({ action }) => action === 'create');
    const accepted = (await create(both(`via.${way}`), AT_ONCE)).body;
    await held.arrived;
    await cancel(accepted);
    expect(await resultOf(accepted)).toMatchObject({ status: 424, body: { code: 'cancelled' } });

    held.release(204);
    await until(() => provisioner.actionsOf(accepted.id).length === 2);
    expect(provisioner.actionsOf(accepted.id)).toEqual(['undo', 'create']);
    expect(await dibs.isFree(both(`via.${way}`))).toBe(true);
    expect((await dibs.get(`/v1/accounts/${accepted.accountId}`)).status).toBe(404);
  });

  test("an operation that has ended does not touch the key's next one", async () => {
    answering('create', 422);
    await create({ username: 'reused' });
    const [failed] = (await dibs.all('/v1/operations')).filter(
      ({ workflowId }) => workflowId === 'username:reused',
    );
    const held = provisioner.hold(({ action }) => action === 'create');
    const next = (await create({ username: 'reused' }, AT_ONCE)).body;
    await held.arrived;

    expect((await dibs.post(`/v1/operations/${failed.id}/cancel`)).body.status).toBe('failed');
    held.release(204);
    expect((await resultOf(next)).status).toBe(201);
    expect((await dibs.post(`/v1/operations/${next.id}/cancel`)).status).toBe(409);
  });
});

test('nothing private reaches a workflow ID, a history, a log or an event, even from error text', async () => {
  const keys = {
    username: 'public.name',
    email: 'hush@hush.example',
    phone: '+442079460999',
    name: 'Hush Hush',
  };
  const rest = { id: 'hush-id', scope: 'hush-scope', data: { note: 'hush-data' } };
  answering('create', 422);
  await create(keys, { 'Idempotency-Key': 'hush-key' }, rest);
  answering('create', 500);
  const accepted = (await create(keys, AT_ONCE, rest)).body;
  await failing(accepted);

  await dibs.sql(`
    CREATE FUNCTION complain() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'Cannot store %', NEW; END $$;
    CREATE TRIGGER complain BEFORE INSERT ON accounts FOR EACH ROW EXECUTE FUNCTION complain()`);
  provisioner.reset();
  await until(async () => (await operation(accepted)).lastError?.includes('P0001'));
  await dibs.sql('DROP TRIGGER complain ON accounts');
  await resultOf(accepted);
  await dibs.owner('email', keys.email);
  await dibs.get('/v1/no-such-route/hush');
  await dibs.patch('/v1/accounts/hush-id', { keys: { email: 'hush2@hush.example' } });
  await dibs.delete('/v1/accounts/hush-id');

  const { id: last } = (await dibs.all('/v1/operations')).at(-1);
  const runs = await until(async () => {
    const all = await dibs.workflows();
    return all.some((run) => run.memo?.operationId === last && run.closeTime) && all;
  });
  let histories = '';
  for (const { workflowId, runId } of runs) {
    const history = await dibs.temporal.workflow.getHandle(workflowId, runId).fetchHistory();
    histories += workflowId + history.constructor.encode(history).finish().toString('latin1');
  }
  expect(histories).toContain('username:public.name');
  expect(histories).toContain('HTTP 500');
  await dibs.printed(new RegExp(`"operationId":"${last}","msg":"Request"`));
  for (const text of [histories, dibs.output.stdout, dibs.output.stderr])
    expect(text).not.toMatch(/hush|2079460999/i);
  expect(JSON.stringify(await dibs.all('/v1/events')).replaceAll('hush-id', '')).not.toMatch(
    /hush|2079460999/i,
  );
});
