import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { pipeline } from 'node:stream';
import { PASSWORD, query, startDebianPostgres } from '../support/debian-postgres.ts';
import { createHome } from '../support/dibs.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';

/** The one address of whichever server is the primary. */
async function startAddress(port) {
  const sockets = new Set();
  const server = createServer((client) => {
    sockets.add(client);
    if (port) pipeline(client, connect(port, '127.0.0.1'), client, () => undefined);
    else client.destroy();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  function leadTo(next) {
    port = next;
    for (const socket of sockets) socket.destroy();
  }
  return { port: server.address().port, leadTo, close: () => leadTo(undefined) ?? server.close() };
}

let postgres, address, provisioner, home, standbyPort, onStandby;
beforeEach(async () => {
  [postgres, provisioner] = await Promise.all([startDebianPostgres(), startReceiver()]);
  address = await startAddress(postgres.port);
  home = await createHome({
    config: { provision: provisioner.endpoint, cleanup: { every: '2s' } },
    postgresUrl: postgres.adminUrl,
  });
  const database = new URL(home.databaseUrl).pathname.slice(1);
  await home.sql(`ALTER DATABASE ${database} OWNER TO app`);
  home.env.DATABASE_URL = `postgres://app:${PASSWORD}@127.0.0.1:${address.port}/${database}`;
  standbyPort = await postgres.startStandby();
  onStandby = (text) => query(`postgres://admin:${PASSWORD}@127.0.0.1:${standbyPort}/${database}`, text);
  await until(
    async () => (await home.sql(`SELECT FROM pg_stat_replication WHERE state = 'streaming'`)).length,
  );
});
afterEach(async () => {
  await Promise.all([home.close(), provisioner.close(), address.close()]);
  await postgres.stop();
});

async function cutReplication() {
  await onStandby(`ALTER SYSTEM SET primary_conninfo = ''`);
  await onStandby('SELECT pg_reload_conf()');
  await until(async () => (await onStandby('SELECT FROM pg_stat_wal_receiver')).length === 0);
}

async function promote() {
  address.leadTo(undefined);
  await onStandby('SELECT pg_promote()');
  address.leadTo(standbyPort);
}

/** Repeats a sign-up until it has a final answer, as the manual asks of callers. */
const signUp = (dibs, username) =>
  until(async () => {
    const answer = await dibs.post('/v1/accounts', { keys: { username } }, { 'Idempotency-Key': username });
    return ![202, 503].includes(answer.status) && answer;
  });

async function signsOf(dibs) {
  await dibs.printed(/PostgreSQL has failed over/);
  return (await dibs.get('/metrics')).body.match(/^dibs_(database_failovers|lost_writes_total) .*/gm).sort();
}

const atProvisioner = () => {
  const undone = provisioner.accepted
    .filter(({ action }) => action === 'undo')
    .map(({ account }) => account.id);
  return new Set(provisioner.accepted.map(({ account }) => account.id).filter((id) => !undone.includes(id)));
};

test('a failover to a synchronous standby, in the middle of writes, loses nothing', async () => {
  await home.sql(`ALTER SYSTEM SET synchronous_standby_names = '*'`);
  await home.sql('SELECT pg_reload_conf()');
  await until(
    async () => (await home.sql(`SELECT FROM pg_stat_replication WHERE sync_state = 'sync'`)).length,
  );
  const dibs = await home.serve();
  expect(dibs.output.stdout).not.toContain('asynchronously');

  const answers = [];
  let enough = Infinity;
  const writers = ['ann', 'bob', 'cyd', 'dee'].map(async (name) => {
    for (let n = 0; answers.length < enough; n++) answers.push(await signUp(dibs, `${name}.${n}`));
  });
  await until(() => answers.length >= 20);
  const eventsBefore = await dibs.all('/v1/events');
  // The old primary's last commits now hang, unconfirmed, as they would if it died.
  await cutReplication();
  await promote();
  enough = answers.length + 20;
  await Promise.all(writers);
  await until(async () => (await dibs.all('/v1/operations?status=pending')).length === 0);

  // A write that was recorded but not yet started is undone, and says so.
  expect(answers.filter(({ status }) => ![201, 424].includes(status))).toEqual([]);
  const confirmed = new Set(answers.filter(({ status }) => status === 201).map(({ body }) => body.id));
  expect(confirmed.size).toBeGreaterThanOrEqual(answers.length - writers.length);
  expect(new Set((await dibs.all('/v1/accounts')).map(({ id }) => id))).toEqual(confirmed);
  expect(atProvisioner()).toEqual(confirmed);
  expect((await dibs.all('/v1/events')).slice(0, eventsBefore.length)).toEqual(eventsBefore);
  expect(await signsOf(dibs)).toEqual(['dibs_database_failovers 1', 'dibs_lost_writes_total 0']);
});

test('after a failover that loses commits, Dibs says so, undoes what it can, and uses no event id twice', async () => {
  const dibs = await home.serve();
  expect(dibs.output.stdout).toContain('PostgreSQL replicates asynchronously');
  const kept = await dibs.register({ username: 'kept' });
  const start = async (username, refs?) =>
    (await dibs.post('/v1/accounts', { keys: { username }, refs }, { Prefer: 'wait=0' })).body.id;

  // The standby hears of these three operations, but not of their claims or their calls.
  const lock = await home.hold('LOCK claims IN EXCLUSIVE MODE');
  const [halfway, finished] = [await start('halfway'), await start('finished')];
  const linking = await start('linking', { default: 'an-older-user' });
  await until(async () => (await onStandby('SELECT FROM operations')).length === 4);
  await cutReplication();
  const held = provisioner.hold(
    ({ action, account }) => action === 'create' && account.keys.username.value !== 'finished',
  );
  await lock.end('COMMIT');
  const forgotten = await start('forgotten');
  await until(() => dibs.owner('username', 'finished'));
  await until(() => dibs.owner('username', 'linking'));
  await until(() =>
    [halfway, forgotten].every((id) => provisioner.calls.some((call) => call.operationId === id)),
  );
  // More events than the 32 numbers that a sequence logs ahead.
  await home.sql(
    `INSERT INTO events (type, data) SELECT 'account.closed', '{}' FROM generate_series(1, 100)`,
  );
  const lastLostId = Number((await dibs.all('/v1/events')).at(-1).id);

  await promote();
  held.release(204);
  for (const id of [halfway, finished]) {
    const result = await until(async () => (await dibs.get(`/v1/operations/${id}`)).body.result);
    expect(result.status).toBe(424);
    expect(provisioner.actionsOf(id).at(-1)).toBe('undo');
  }
  await until(async () => (await dibs.get(`/v1/operations/${linking}`)).body.status === 'failed');
  expect(provisioner.actionsOf(linking)).toEqual([]);
  expect((await signUp(dibs, 'halfway')).status).toBe(201);
  expect(await dibs.owner('username', 'kept')).toEqual(kept);

  const news = (await dibs.get(`/v1/events?after=${lastLostId}`)).body.items;
  expect(news.filter(({ type }) => type === 'operation.failed')).toHaveLength(3);
  await dibs.printed(new RegExp(`"operationId":"${forgotten}".*The database has lost`));
  expect(await signsOf(dibs)).toEqual(['dibs_database_failovers 1', 'dibs_lost_writes_total 2']);
});
