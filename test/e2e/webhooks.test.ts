import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { Webhook } from 'standardwebhooks';
import { DibsClient } from '../../libs/client/index.ts';
import { API_KEY, startDibs } from '../support/dibs.ts';
import { until } from '../support/until.ts';

const secrets = [32, 1].map((bytes) => `whsec_${randomBytes(bytes).toString('base64')}`);

let dibs, client, server, id, answer, calls;
beforeAll(async () => {
  server = createServer(async (request, response) => {
    const body = await text(request);
    const event = JSON.parse(body);
    calls.push({ body, event, headers: request.headers });
    response.writeHead(...answer(event)).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${server.address().port}/token-in-path`;
  dibs = await startDibs({ config: { webhooks: [{ url, secret: secrets }] } });
  client = new DibsClient({ url: dibs.url, apiKey: API_KEY });
  ({ id } = await state());
});
beforeEach(() => void ([answer, calls] = [() => [204], []]));
afterAll(() => Promise.all([dibs.close(), server.close()]));

const state = async () => (await client.webhooks.list().page()).items[0];
const stateWhen = (holds) => until(() => state().then((now) => holds(now) && now));
const stuck = () => stateWhen(({ lastError }) => lastError);
const caughtUp = () => stateWhen(({ lagSeconds }) => lagSeconds === 0);
const announce = () => dibs.sql(`INSERT INTO events (type, data) VALUES ('account.closed', '{}')`);
const secondsUntil = (time) => (Date.parse(time) - Date.now()) / 1000;

test('an event is signed with each secret, and one that is too short gets a warning', async () => {
  const position = String(Number((await state()).position) + 1);
  await announce();
  const host = `127.0.0.1:${server.address().port}`;
  expect(await caughtUp()).toEqual({ id, host, position, lagSeconds: 0, paused: false });
  const [{ body, headers, event }] = calls;
  for (const secret of secrets) expect(new Webhook(secret).verify(body, headers)).toEqual(event);
  expect(dibs.output.stdout).toContain('A secret of webhooks.0 should have 24 to 64 bytes');
});

test('a 410 pauses the endpoint until it is resumed, and the run shows why', async () => {
  answer = () => [410];
  await announce();
  expect(await stuck()).toMatchObject({ paused: true, lastError: expect.stringMatching(/HTTP 410$/) });
  const run = dibs.temporal.workflow.getHandle(`dibs.webhook:${id}`);
  await expect(run.result()).rejects.toHaveProperty('cause.message', expect.stringMatching(/HTTP 410$/));

  answer = () => [204];
  await dibs.temporal.workflow.execute('deliverEvents', {
    taskQueue: 'dibs',
    workflowId: 'forced',
    args: [id],
  });
  expect(calls).toHaveLength(1);
  expect((await client.webhooks.resume(id)).ok).toBe(true);
  expect(await caughtUp()).not.toHaveProperty('lastError');
});

test.each([
  ['seconds', () => '3600'],
  ['a date', () => new Date(Date.now() + 3_600_000).toUTCString()],
])('Retry-After in %s is obeyed, until an operator ends the wait', async (_, retryAfter) => {
  answer = () => [429, { 'Retry-After': retryAfter() }];
  await announce();
  expect(secondsUntil((await stuck()).retryAt)).toBeCloseTo(3600, -2);
  answer = () => [204];
  await client.webhooks.resume(id);
  await caughtUp();
  expect(calls).toHaveLength(2);
});

test('waits grow to minutes, and an event that is never accepted can be skipped, once', async () => {
  const poison = String(Number((await state()).position) + 1);
  await dibs.sql('UPDATE webhook_cursors SET failures = 5000');
  answer = (event) => (event.id === poison ? [400, { 'Retry-After': 'soon' }] : [204]);
  await Promise.all([announce(), announce()]);
  expect(secondsUntil((await stuck()).retryAt)).toBeCloseTo(300, -2);

  expect((await state()).stuckOn).toBe(poison);
  expect(await client.webhooks.skip(id, { eventId: String(poison - 1) })).toMatchObject({ status: 409 });
  expect((await client.webhooks.skip(id, { eventId: poison })).ok).toBe(true);
  expect(await client.webhooks.skip(id)).toMatchObject({ status: 409 });
  await caughtUp();
  expect(calls.map(({ event }) => event.id - poison)).toEqual([0, 1]);
  expect(await client.webhooks.skip('unknown')).toMatchObject({ status: 404 });
});

test('a skip that names no event passes over whichever is stuck', async () => {
  answer = () => [400, { 'Retry-After': '3600' }];
  await announce();
  const { stuckOn } = await stuck();
  expect((await client.webhooks.skip(id)).ok).toBe(true);
  expect((await caughtUp()).position).toBe(stuckOn);
});

test('a run that hangs can be terminated, and the next delivers its events within a time limit', async () => {
  const workflowId = `dibs.webhook:${id}`;
  const { workflow } = dibs.temporal;
  const hung = await until(() => workflow.start('deliverEvents', { workflowId, taskQueue: 'no worker' }));
  await announce();
  await stateWhen(({ lagSeconds }) => lagSeconds > 2);
  expect(calls).toEqual([]);

  await hung.terminate();
  await caughtUp();
  expect(calls).toHaveLength(1);
  const { executionConfig } = (await workflow.getHandle(workflowId).describe()).raw;
  expect(Number(executionConfig.workflowExecutionTimeout.seconds)).toBe(3600);
});
