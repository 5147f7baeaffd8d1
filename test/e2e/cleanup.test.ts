import { randomUUID } from 'node:crypto';
import { createHome } from '../support/dibs.ts';
import { errorsOf, times } from '../support/http.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';

let home, dibs, provisioner, config;
beforeAll(async () => {
  provisioner = await startReceiver();
  const keys = {
    email: { kind: 'email' },
    username: { kind: 'username', retain: '1s' },
    name: { kind: 'name' },
  };
  config = { keys, provision: provisioner.endpoint, cleanup: { every: '50y' } };
});
beforeEach(async () => {
  provisioner.reset();
  if (!(await home?.hasFirstConfig())) {
    await home?.close();
    home = await createHome({ config });
    [dibs] = await Promise.all([home.serve(), home.serve('worker'), home.serve('worker')]);
  }
  // Cleanup and the scan count whatever they find.
  await home.clear();
});
afterAll(() => Promise.all([home.close(), provisioner.close()]));

const AT_ONCE = { Prefer: 'wait=0' };
const operation = async ({ id }) => (await dibs.get(`/v1/operations/${id}`)).body;
const resultOf = (accepted) => until(async () => (await operation(accepted)).result);
const runOf = ({ workflowId }) => home.temporal.workflow.getHandle(workflowId);
const eventsOf = async (type) => (await dibs.all('/v1/events')).filter((event) => event.type === type);

const runNow = (type) =>
  home.temporal.workflow.execute(type, { taskQueue: 'dibs', workflowId: randomUUID() });

/** Runs cleanup as if a minute had passed for the unfinished operations. */
async function cleanUp() {
  await home.sql(`UPDATE operations SET created_at = created_at - interval '1m', checked_at = checked_at - interval '1m'
                  WHERE finished_at IS NULL`);
  return runNow('cleanUp');
}

async function stuckCreate(username) {
  const keys = { username, email: `${username}@example.com` };
  const accepted = (await dibs.post('/v1/accounts', { keys }, AT_ONCE)).body;
  await until(async () => (await operation(accepted)).lastError);
  return { ...accepted, keys };
}

describe('cleanup', () => {
  test('undoes operations whose run was terminated or lost, past one that cannot be undone', async () => {
    provisioner.answer = () => 500;
    const [hopeless, terminated, lost, alive] = await Promise.all(
      ['hopeless', 'ended', 'lost', 'alive'].map(stuckCreate),
    );
    await Promise.all([hopeless, terminated, lost].map((accepted) => runOf(accepted).terminate()));
    await home.sql('UPDATE operations SET run_id = $2 WHERE id = $1', [lost.id, randomUUID()]);
    provisioner.answer = ({ action, operationId }) =>
      action === 'undo' && operationId !== hopeless.id ? 204 : 500;

    // A cleanup skips an operation whose row a last try of the terminated run has locked.
    let recovered = 0;
    await until(async () => (recovered += (await cleanUp()).operations) >= 3);
    expect(recovered).toBe(3);
    for (const accepted of [terminated, lost]) {
      expect(await resultOf(accepted)).toMatchObject({ status: 424, body: { code: 'cancelled' } });
      expect(provisioner.actionsOf(accepted.id)).toEqual(['undo']);
      expect(await dibs.isFree(accepted.keys)).toBe(true);
    }
    await until(async () => (await operation(hopeless)).workflowId === `operation:${hopeless.id}`);
    expect(await dibs.isFree(hopeless.keys)).toBe(false);
    expect((await cleanUp()).operations).toBe(0);

    provisioner.reset();
    expect([(await resultOf(hopeless)).status, (await resultOf(alive)).status]).toEqual([424, 201]);
  });

  test("undoes an operation that never started, though another is running under its key's ID", async () => {
    provisioner.answer = () => 500;
    const running = await stuckCreate('shared');
    const [never] = await home.sql(
      `INSERT INTO operations (id, kind, account_id, plan, workflow_id)
       SELECT gen_random_uuid(), kind, 'never-started', plan, workflow_id FROM operations WHERE id = $1 RETURNING id`,
      [running.id],
    );
    expect((await runNow('cleanUp')).operations).toBe(0);
    expect((await cleanUp()).operations).toBe(1);
    expect((await resultOf(never)).status).toBe(424);
    expect(provisioner.calls.filter(({ operationId }) => operationId === never.id)).toEqual([]);

    provisioner.reset();
    expect((await resultOf(running)).status).toBe(201);
  });

  test('finishes a closure whose run was terminated', async () => {
    const { id } = await dibs.register({ email: 'half.closed@example.com' });
    provisioner.answer = () => 500;
    const accepted = (await dibs.delete(`/v1/accounts/${id}`, AT_ONCE)).body;
    await until(async () => (await operation(accepted)).lastError);
    await runOf(accepted).terminate();
    provisioner.reset();

    await cleanUp();
    expect((await resultOf(accepted)).status).toBe(204);
    expect(provisioner.actionsOf(accepted.id)).toEqual(['delete']);
    expect(await dibs.isFree({ email: 'half.closed@example.com' })).toBe(true);
  });

  test('removes what has expired, in batches, counts it, and leaves the rest', async () => {
    const renamed = await dibs.register({ username: 'outgrown' });
    const owner = (await dibs.patch(`/v1/accounts/${renamed.id}`, { keys: { username: 'grown' } })).body;
    const lapsed = await dibs.reserve({ username: 'lapsed', email: 'lapsed@example.com' }, { ttlSeconds: 1 });
    const standing = await dibs.reserve({ username: 'standing' });
    await until(() => dibs.isFree({ username: 'lapsed' }));
    await home.sql(
      `INSERT INTO operations (id, kind, state, created_at, finished_at)
       SELECT gen_random_uuid(), 'direct', 'succeeded', at, at
       FROM generate_series(1, 1201) AS n, LATERAL (SELECT now() - CASE n WHEN 1 THEN '6d' ELSE '8d' END::interval) AS t (at)`,
    );

    expect(await cleanUp()).toMatchObject({
      operations: 0,
      reservations: 1,
      retentions: 1,
      idempotencyRecords: 1200,
    });
    expect(await home.sql(`SELECT FROM claims WHERE key LIKE 'lapsed%' OR key = 'outgrown'`)).toEqual([]);
    expect((await eventsOf('reservation.expired')).map(({ data }) => data)).toEqual([
      { reservationId: lapsed.id },
    ]);
    expect((await dibs.get(`/v1/reservations/${standing.id}`)).body).toEqual(standing);
    expect(await dibs.owner('username', 'grown')).toEqual(owner);
  });

  test('leaves a key that has found an owner since its reservation expired', async () => {
    await dibs.reserve({ username: 'inherited' }, { ttlSeconds: 1 });
    await until(() => dibs.isFree({ username: 'inherited' }));
    const owner = await dibs.register({ username: 'inherited' });
    expect((await cleanUp()).reservations).toBe(1);
    expect(await dibs.owner('username', 'inherited')).toEqual(owner);
  });
});

describe('a scheduled run', () => {
  test.each(['cleanUp', 'scanForDuplicates'])('%s costs one step when nothing is due', async (type) => {
    await runNow(type);
    const run = await home.temporal.workflow.start(type, { taskQueue: 'dibs', workflowId: randomUUID() });
    await run.result();
    const { events } = await run.fetchHistory();
    expect(events.filter((event) => event.activityTaskScheduledEventAttributes)).toHaveLength(1);
  });

  test('fails with the cause of a job that cannot work, which alone grows old in the metric', async () => {
    await home.sql(
      `UPDATE jobs SET succeeded_at = now() - interval '1h'; ALTER TABLE rate_limits RENAME TO away`,
    );
    const failure = await runNow('cleanUp').catch((error) => error);
    await home.sql('ALTER TABLE away RENAME TO rate_limits');
    await runNow('scanForDuplicates');

    expect(failure.cause.cause.message).toContain('the schema is not as expected');
    const ages = (await dibs.get('/metrics')).body.matchAll(
      /^dibs_job_last_success_age_seconds.*"(\w+)"} (.+)/gm,
    );
    expect([...ages].filter(([, , seconds]) => seconds >= 3600).map(([, name]) => name)).toEqual([
      'rateLimits',
    ]);
  });
});

describe('after a restore', () => {
  test('a run whose operation has finished changes nothing', async () => {
    const account = await dibs.register({ username: 'rerun' });
    const { operationId } = (await eventsOf('account.created')).at(-1).data;
    provisioner.reset();
    const input = {
      operationId,
      keys: [{ type: 'username', workflowId: 'username:rerun' }],
      giveUpAfterMs: 1000,
    };
    const options = { taskQueue: 'dibs', workflowId: randomUUID(), args: [input] };
    expect(await home.temporal.workflow.execute('createAccount', options)).toEqual({ status: 'succeeded' });
    expect([await dibs.owner('username', 'rerun'), provisioner.calls]).toEqual([account, []]);
  });

  test('a closure that is ahead of the database still closes the account', async () => {
    const { id } = await dibs.register({ email: 'reopened@example.com' });
    const held = provisioner.hold(() => true);
    const closing = dibs.delete(`/v1/accounts/${id}`);
    await held.arrived;
    await home.sql(`UPDATE accounts SET state = 'open' WHERE id = $1`, [id]);
    held.release(204);
    expect([(await closing).status, (await dibs.get(`/v1/accounts/${id}`)).status]).toEqual([204, 404]);
  });

  test('a run that the database has forgotten ends, and one that is ahead of it is undone', async () => {
    provisioner.answer = () => 500;
    const [forgotten, ahead] = await Promise.all(['forgotten', 'ahead'].map(stuckCreate));
    await home.sql('DELETE FROM claims WHERE operation_id = ANY($1)', [[forgotten.id, ahead.id]]);
    await home.sql('DELETE FROM operations WHERE id = $1', [forgotten.id]);
    provisioner.reset();

    expect((await runOf(forgotten).result()).status).toBe('failed');
    expect((await resultOf(ahead)).status).toBe(424);
    expect(provisioner.actionsOf(ahead.id).at(-1)).toBe('undo');
    for (const { keys } of [forgotten, ahead]) expect(await dibs.isFree(keys)).toBe(true);
  });
});

describe('the scan for duplicates', () => {
  const cases = async (...accounts) => {
    await runNow('scanForDuplicates');
    return (await dibs.all('/v1/duplicates')).filter(({ accountId }) =>
      accounts.some(({ id }) => id === accountId),
    );
  };
  const aliases = async (mailbox) => [
    await dibs.register({ email: `${mailbox}@gmail.com` }),
    await dibs.register({ email: `${mailbox}+2@googlemail.com` }),
  ];

  test('marks each similar pair once, the later account first, and reads only new keys', async () => {
    await runNow('scanForDuplicates');
    const [earlier, later] = await aliases('marked');
    await dibs.register({ email: 'marked+2@example.com' });
    expect(await runNow('scanForDuplicates')).toEqual({ scanned: 3, marked: 1 });
    expect(await runNow('scanForDuplicates')).toEqual({ scanned: 0, marked: 0 });

    const pair = { accountId: later.id, similarTo: earlier.id };
    expect(await cases(earlier, later)).toEqual([{ id: expect.any(String), type: 'email', ...pair }]);
    expect((await eventsOf('duplicate.marked')).map(({ data }) => data)).toEqual([
      expect.objectContaining(pair),
    ]);
  });

  test('never marks a kept pair again, for any key', async () => {
    const [earlier, later] = await aliases('kept');
    const [{ id }] = await cases(later);
    expect((await dibs.post(`/v1/duplicates/${id}/keep`)).status).toBe(204);
    expect((await dibs.post(`/v1/duplicates/${id}/discard`)).status).toBe(404);

    await dibs.patch(`/v1/accounts/${earlier.id}`, { keys: { email: 'k.ept@gmail.com', name: 'Modern' } });
    await dibs.patch(`/v1/accounts/${later.id}`, { keys: { name: 'Modem' } });
    expect(await cases(earlier, later)).toEqual([]);
    expect(await eventsOf('duplicate.kept')).toHaveLength(1);
  });

  test('discarding closes the later account, at the provisioner too', async () => {
    const [earlier, later] = await aliases('discarded');
    const [{ id }] = await cases(later);
    const answers = await times(2, () => dibs.post(`/v1/duplicates/${id}/discard`));
    expect(answers.map(({ status }) => status).sort()).toEqual([204, 404]);

    expect((await dibs.get(`/v1/accounts/${later.id}`)).status).toBe(404);
    expect((await dibs.get(`/v1/accounts/${earlier.id}`)).status).toBe(200);
    expect(provisioner.calls.at(-1)).toMatchObject({ action: 'delete', account: { id: later.id } });
    expect(await cases(later)).toEqual([]);
    expect((await eventsOf('duplicate.discarded')).map(({ data }) => data.duplicateId)).toEqual([id]);
  });

  test('a case lapses when one of its keys is given up', async () => {
    const [earlier, later] = await aliases('lapsing');
    expect(await cases(later)).toHaveLength(1);
    await dibs.patch(`/v1/accounts/${earlier.id}`, { keys: { email: 'elsewhere@example.com' } });
    expect(await cases(later)).toEqual([]);
  });
});

test('a new period takes effect at the next start, and the schedules then do the work unasked', async () => {
  await home.configure({ ...config, cleanup: { every: '2s' } });
  await home.serve('worker');
  const { spec } = await home.temporal.schedule.getHandle('dibs.cleanup').describe();
  expect(spec.intervals).toMatchObject([{ every: 2000 }]);

  const { id } = await dibs.register({ name: 'Corner' }).then(() => dibs.register({ name: 'Comer' }));
  provisioner.answer = ({ action }) => (action === 'undo' ? 204 : 500);
  const accepted = await stuckCreate('scheduled');
  await runOf(accepted).terminate();
  expect(errorsOf(await dibs.post('/v1/checks', { keys: accepted.keys }))).toHaveLength(2);

  expect((await resultOf(accepted)).status).toBe(424);
  await until(async () => (await dibs.all('/v1/duplicates')).some(({ accountId }) => accountId === id));
});
