// Provisioners that are slow, narrow or careless. Each has its own accounts, so the tests run side by side.
import { setTimeout as sleep } from 'node:timers/promises';
import { startDibs } from '../support/dibs.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';

const OPTIONS = {
  slow: { timeout: '30s' },
  narrow: { concurrency: 2, timeout: '2s' },
  limited: {},
  dead: {},
  late: { timeout: '1s', lookAgainAfter: '1s' },
};
const systems = {};
let dibs;
beforeAll(async () => {
  for (const name of Object.keys(OPTIONS)) systems[name] = await startReceiver();
  const entries = Object.entries(OPTIONS).map(([name, options]) => ({
    name,
    ...systems[name].endpoint,
    ...options,
  }));
  dibs = await startDibs({
    config: `
      const handle = ({ account }) => void Promise.reject(new Error(account.keys.email.value));
      const all = [...${JSON.stringify(entries)}, { name: 'careless', handle }];
      export default { provision: all.map((one) => ({ ...one, when: ({ data }) => data.at === one.name })) };`,
  });
});
afterAll(() => Promise.all([dibs.close(), ...Object.values(systems).map((one) => one.close())]));

const create = (at, nth = 0, wait = 0) =>
  dibs.post(
    '/v1/accounts',
    { keys: { email: `${at}${nth}@hush.example` }, data: { at } },
    { Prefer: `wait=${wait}` },
  );
const createMany = (at, count, wait) =>
  Promise.all(Array.from({ length: count }, (_, nth) => create(at, nth, wait)));
const operation = async ({ body }) => (await dibs.get(`/v1/operations/${body.id}`)).body;
const statusOf = (accepted) => until(async () => (await operation(accepted)).result?.status);
async function countOf(provisioner, action, outcome) {
  const series = `dibs_provisioner_call_duration_seconds_count{provisioner="${provisioner}",action="${action}",outcome="${outcome}"} `;
  return (await dibs.get('/metrics')).body.split(series)[1]?.split('\n')[0];
}

test.concurrent('a call may take as long as its timeout says, and is sent once', async () => {
  systems.slow.answer = () => sleep(17_000, 204);
  expect((await create('slow', 0, 60)).status).toBe(201);
  expect(systems.slow.calls).toHaveLength(1);
  expect([await countOf('slow', 'create', 'done'), await countOf('slow', 'undo', 'timeout')]).toEqual([
    '1',
    '0',
  ]);
});

test.concurrent('creates and undos share the places, and none times out for its wait in line', async () => {
  let [open, most] = [0, 0];
  systems.narrow.answer = async ({ action }) => {
    most = Math.max(most, ++open);
    await sleep(400);
    open--;
    return action === 'create' ? 422 : 204;
  };
  expect((await createMany('narrow', 12, 60)).map(({ status }) => status)).toEqual(Array(12).fill(422));
  expect([most, systems.narrow.calls.length]).toEqual([2, 24]);
});

test.concurrent('Retry-After holds back the calls of every operation', async () => {
  const times = [];
  systems.limited.answer = () => (times.push(Date.now()) === 1 ? [429, {}, { 'Retry-After': '8' }] : 204);
  const first = await create('limited');
  await dibs.printed(/HTTP 429, and asked for a pause of 8 s/);
  expect([(await create('limited', 1, 60)).status, await statusOf(first)]).toEqual([201, 201]);
  expect([times.length, times[1] - times[0] > 7900]).toEqual([3, true]);
});

test.concurrent('operations that wait for a dead system show why, and finish when it returns', async () => {
  systems.dead.answer = () => 502;
  const accepted = await createMany('dead', 10);
  await until(async () =>
    (await Promise.all(accepted.map(operation))).every(({ lastError }) => lastError?.includes('HTTP 502')),
  );
  await until(async () =>
    (await Promise.all(accepted.map(operation))).some(({ lastError }) => lastError.includes('holds back')),
  );
  systems.dead.reset();
  expect(await Promise.all(accepted.map(statusOf))).toEqual(Array(10).fill(201));
});

test.concurrent('the second undo has a message id of its own', async () => {
  const ids = [];
  systems.late.answer = ({ action }, headers) =>
    action === 'create' ? sleep(3000, 204) : (ids.push(headers['webhook-id']), 204);
  const accepted = await create('late');
  await until(async () => (await operation(accepted)).lastError?.includes('timed out'));
  await dibs.post(`/v1/operations/${accepted.body.id}/cancel`);
  expect(await statusOf(accepted)).toBe(424);
  expect([...new Set(ids)]).toEqual([`${accepted.body.id}_undo`, `${accepted.body.id}_undo_again`]);
  expect(Number(await countOf('late', 'create', 'timeout'))).toBeGreaterThan(0);
});

test.concurrent(
  'a promise that a handle leaves rejected is logged without its message, and Dibs goes on',
  async () => {
    expect((await create('careless', 0, 60)).status).toBe(201);
    await dibs.printed(/A rejected promise was not handled/);
    expect((await create('careless', 1, 60)).status).toBe(201);
    expect(JSON.stringify(dibs.output)).not.toContain('hush.example');
  },
);
