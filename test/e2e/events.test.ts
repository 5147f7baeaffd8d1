import { createHome, startDibs } from '../support/dibs.ts';
import { times } from '../support/http.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';

let dibs, healthy, flaky;
beforeAll(async () => {
  [healthy, flaky] = await times(2, startReceiver);
  dibs = await startDibs({ config: { webhooks: [flaky.endpoint, healthy.endpoint] } });
});
afterAll(() => Promise.all([dibs.close(), healthy.close(), flaky.close()]));

const feed = () => dibs.all('/v1/events?limit=3');
const poll = async (after) => (await dibs.get(`/v1/events?after=${after}`)).body;

test('the feed tells of each change in order, by ids and type names', async () => {
  const earlier = await feed();
  const end = earlier.at(-1)?.id ?? '0';
  expect(await poll(end)).toEqual({ items: [], next: end });
  const { id: reservationId } = await dibs.reserve({ username: 'noted' });
  await dibs.delete(`/v1/reservations/${reservationId}`);
  const { id: accountId } = await dibs.register({ username: 'noted', email: 'noted@example.com' });
  await dibs.patch(`/v1/accounts/${accountId}`, { keys: { email: null } });
  await dibs.delete(`/v1/accounts/${accountId}?erase=true`);

  expect((await feed()).slice(earlier.length)).toMatchObject([
    { type: 'reservation.created', data: { reservationId, keyTypes: ['username'] } },
    { type: 'reservation.released', data: { reservationId } },
    { type: 'account.created', data: { accountId, version: 1, keyTypes: ['email', 'username'] } },
    { type: 'account.updated', data: { accountId, version: 2, keyTypes: ['email'] } },
    { type: 'account.closed', data: { accountId } },
    { type: 'account.erased', data: { accountId } },
  ]);
});

test('an event that commits after a later one is not skipped, and does not hold the later one up', async () => {
  const slow = await dibs.pool.connect();
  await slow.query(
    `BEGIN; INSERT INTO events (type, data) VALUES ('account.closed', '{"accountId":"slow"}')`,
  );
  const { id } = await dibs.register({ username: 'overtaker' });
  const overtaker = (await feed()).at(-1);
  await slow.query('COMMIT').finally(() => slow.release());

  expect(overtaker.data.accountId).toBe(id);
  expect((await poll(overtaker.id)).items).toMatchObject([{ data: { accountId: 'slow' } }]);
});

test('a dead endpoint delays nothing else, shows its lag, and catches up in order', async () => {
  const lags = async () => [
    ...(await dibs.get('/metrics')).body.matchAll(/^dibs_webhook_lag_seconds.* (.+)$/gm),
  ];
  const caughtUp = async (receiver) => receiver.accepted.length >= (await feed()).length;
  await until(() => caughtUp(flaky));
  flaky.answer = () => 500;
  const before = flaky.calls.length;

  await times(10, (n) => dibs.register({ username: `announced${n}x` }));
  await until(async () => (await caughtUp(healthy)) && flaky.calls.length >= before + 2);
  expect(healthy.accepted).toEqual(await feed());
  expect(new Set(flaky.calls.slice(before).map(({ id }) => id)).size).toBe(1);
  await until(async () => `${(await lags()).map(([, seconds]) => Number(seconds) > 0)}` === 'true,false');

  flaky.answer = () => 204;
  await until(() => caughtUp(flaky));
  expect(flaky.accepted).toEqual(await feed());
  await until(async () => (await dibs.workflows(`ExecutionStatus = 'Running'`)).length === 0);
});

test('the feed can be read by type, page by page, and with an account', async () => {
  const { id } = await dibs.register({ username: 'sifted' });
  await dibs.patch(`/v1/accounts/${id}`, { data: { a: 1 } });
  await dibs.delete(`/v1/accounts/${id}`);
  const types = ['account.closed', 'account.updated'];
  const sifted = await dibs.all(`/v1/events?type=${types}&type=${types[0]}&limit=1`);

  expect(sifted).toEqual((await dibs.all('/v1/events')).filter(({ type }) => types.includes(type)));
  expect(await dibs.all(`/v1/events?type=account.closed&accountId=${id}`)).toEqual(sifted.slice(-1));
  expect((await dibs.get('/v1/events?type=account.deleted')).status).toBe(400);
});

test("an endpoint with from: 'now' gets no earlier event, and misses none while Dibs is down", async () => {
  const late = await startReceiver();
  const home = await createHome({ config: { webhooks: [{ ...late.endpoint, from: 'now' }] } });
  const announce = (type, count) =>
    home.sql(`INSERT INTO events (type, data) SELECT $1, '{}' FROM generate_series(1, $2)`, [type, count]);
  try {
    await home.cli('migrate');
    await announce('account.created', 2500);
    await (await home.serve('api')).stop();
    await announce('account.closed', 1);
    await home.serve('worker');
    await until(() => late.calls.length > 0);
    expect(late.calls).toMatchObject([{ id: '2501', type: 'account.closed' }]);
  } finally {
    await Promise.all([home.close(), late.close()]);
  }
});
