import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from '../../infra/embedded/free-port.ts';
import { startPostgres } from '../../infra/embedded/postgres.ts';
import { startTemporal } from '../../infra/embedded/temporal.ts';
import { startDibs } from '../support/dibs.ts';
import { errorsOf } from '../support/http.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';

// These tests kill servers, so they have their own.
let dataDir, temporalPort, postgres, temporal, provisioner, dibs;
beforeAll(async () => {
  dataDir = await mkdtemp(join(tmpdir(), 'dibs-outages-'));
  temporalPort = await freePort();
  postgres = await startPostgres({ dataDir });
  temporal = await startTemporal({ dataDir, port: temporalPort });
  provisioner = await startReceiver();
  const config = { provision: provisioner.endpoint };
  dibs = await startDibs({ config, postgresUrl: postgres.url, temporalAddress: temporal.address });
});
beforeEach(() => void provisioner.reset());
afterAll(async () => {
  await Promise.all([dibs.close(), provisioner.close()]);
  await Promise.all([temporal.stop(), postgres.stop()]);
  await rm(dataDir, { recursive: true, force: true });
});

const both = (name) => ({ username: name, email: `${name}@example.com` });
const create = (name, headers) =>
  dibs.post('/v1/accounts', { keys: both(name) }, { 'Idempotency-Key': name, ...headers });
const ready = () => until(async () => (await dibs.get('/readyz')).status === 200);
const PATIENT = { Prefer: 'wait=60' };

async function kill(server) {
  process.kill(server.pid, 'SIGKILL');
  await server.exited;
}

test('it rides out the loss of PostgreSQL, and says so meanwhile', async () => {
  const held = provisioner.hold(() => true);
  const inFlight = create('midway', { Prefer: 'wait=3' });
  await held.arrived;
  await postgres.stop();
  held.release(204);

  expect((await inFlight).status).toBe(202);
  expect(await create('meanwhile')).toMatchObject({ status: 503, headers: { 'retry-after': '1' } });
  expect(errorsOf(await dibs.get('/readyz'))).toEqual(['database unavailable']);
  expect((await dibs.get('/healthz')).status).toBe(200);
  expect((await dibs.get('/metrics')).body).toMatch(/^dibs_open_operations Nan$/im);
  const failure = await until(async () => {
    const run = await dibs.temporal.workflow.getHandle('username:midway').describe();
    return run.raw.pendingActivities[0].lastFailure;
  });
  expect(failure.message).toBe('PostgreSQL cannot be reached (ECONNREFUSED)');

  postgres = await startPostgres({ dataDir, port: postgres.port });
  await ready();
  for (const name of ['midway', 'meanwhile']) expect((await create(name, PATIENT)).status).toBe(201);
});

test('it rides out the loss of Temporal, and a write that it refused meanwhile never happens', async () => {
  await create('before');
  provisioner.answer = () => 503;
  const accepted = await create('interrupted', { Prefer: 'wait=0' });
  await until(() => provisioner.calls.length > 1);
  await kill(temporal);
  provisioner.reset();

  const order = [];
  const ask = (name, request) => request.finally(() => order.push(name));
  const [refused, readiness, hasty] = await Promise.all([
    ask('start gives up', create('refused')),
    ask('probe gives up', dibs.get('/readyz')),
    ask('wait=1 ends', create('hasty', { Prefer: 'wait=1' })),
  ]);
  expect(order).toEqual(['wait=1 ends', 'probe gives up', 'start gives up']);
  expect([accepted.status, hasty.status, refused.status]).toEqual([202, 202, 503]);
  const result = await until(async () => (await dibs.get(hasty.headers.location)).body.result);
  expect(result.status).toBe(503);
  expect(errorsOf(readiness)).toEqual(['temporal unavailable']);
  expect((await dibs.post('/v1/accounts', { keys: both('before') })).status).toBe(409);

  temporal = await startTemporal({ dataDir, port: temporalPort });
  await ready();
  expect((await create('interrupted', PATIENT)).status).toBe(201);
  expect(await dibs.isFree(both('refused'))).toBe(true);
  expect((await create('refused', PATIENT)).status).toBe(201);
});
