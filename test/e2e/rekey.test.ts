import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { startPostgres } from '../../infra/embedded/postgres.ts';
import { createHome, reuseDibs } from '../support/dibs.ts';
import { errorsOf, times } from '../support/http.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';

async function rekey(home, ...args) {
  const { code, stdout, stderr } = await home.cli('rekey', '--json', ...args);
  return { code, stderr, ...(stdout && JSON.parse(stdout)) };
}

const storedKeys = (home) =>
  home.sql(
    `SELECT * FROM claims, key_types WHERE claims.type = 'handle' ORDER BY scope, key, key_types.type`,
  );

describe('a key type that comes to ignore case', () => {
  const configFor = (kind) => ({
    keys: { handle: { kind, retain: 'forever' }, email: { kind: 'email' } },
    provision: provisioner.endpoint,
    // A scan would change the rows that the tests compare.
    cleanup: { every: '365d' },
  });
  let dibs, provisioner, reservation, rival;

  beforeAll(async () => (provisioner = await startReceiver()));
  beforeEach(async () => {
    dibs = await reuseDibs(dibs, { config: configFor('exact') });
    await dibs.clear();
    const handles = { a: 'Mira', b: 'MIRA', c: 'no spaces', d: 'Former', e: 'Noor', f: 'noor-old' };
    for (const [id, handle] of Object.entries(handles)) await dibs.register({ handle }, { id });
    await dibs.delete('/v1/accounts/d');
    await dibs.patch('/v1/accounts/f', { keys: { handle: 'plain' } });
    reservation = await dibs.reserve({ handle: 'Soon' });
    rival = await dibs.reserve({ handle: 'NOOR' });
    await dibs.configure(configFor('username'));
  });
  afterEach(async () => {
    provisioner.reset();
    await dibs.configure(configFor('exact'));
  });
  afterAll(() => Promise.all([dibs.close(), provisioner.close()]));

  async function clearTheWay() {
    await dibs.patch('/v1/accounts/b', { keys: { handle: 'Mira2' } });
    await dibs.patch('/v1/accounts/c', { keys: { handle: 'NoSpaces' } });
    await dibs.delete(`/v1/reservations/${rival.id}`);
  }

  test('stops a start and an import, which name the command', async () => {
    await writeFile(join(dibs.dir, 'new.csv'), 'handle\nnew\n');
    const [serve, imported] = await Promise.all([dibs.cli('serve'), dibs.cli('import', 'new.csv')]);
    expect(serve).toMatchObject({ code: 1, stderr: expect.stringContaining('dibs rekey') });
    expect(imported).toMatchObject({ code: 2, stderr: expect.stringContaining('dibs rekey') });
  });

  test('is not switched while keys would collide or be invalid', async () => {
    const before = await storedKeys(dibs);
    const report = await rekey(dibs);

    expect(report).toMatchObject({
      code: 1,
      switched: false,
      collisions: [
        { normalized: 'mira', holders: [{ accountId: 'a' }, { accountId: 'b' }] },
        { normalized: 'noor', holders: [{ accountId: 'e' }, { reservationId: rival.id }] },
      ],
      invalid: [{ accountId: 'c', value: 'no spaces' }],
    });
    expect(await rekey(dibs, '--dry-run')).toEqual(report);
    expect((await dibs.cli('rekey')).stdout).toContain('"Mira" of account a, "MIRA" of account b');
    expect(await storedKeys(dibs)).toEqual(before);
  });

  test('is not switched under an operation that has keys of the old rules', async () => {
    await clearTheWay();
    const held = provisioner.hold(() => true);
    const registering = dibs.register({ handle: 'Late' }, { id: 'late' });
    await held.arrived;
    const report = await rekey(dibs);
    held.release(204);
    await registering;
    expect(report).toMatchObject({ code: 1, stderr: expect.stringContaining('have not finished') });
  });

  test('is left as it was by a dry run, and by a rekey that is killed half way, which holds up no read', async () => {
    await clearTheWay();
    const before = await storedKeys(dibs);
    expect(await rekey(dibs, '--dry-run')).toMatchObject({ code: 0, switched: false });

    // Accounts are updated after the claims have been replaced.
    const blocker = await dibs.pool.connect();
    await blocker.query(`BEGIN; SELECT FROM accounts WHERE id = 'a' FOR NO KEY UPDATE`);
    const running = dibs.run(['rekey']);
    const waiting = `SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'transactionid'`;
    await until(async () => (await dibs.sql(waiting)).length);
    let answered = 0;
    const writes = times(12, (index) =>
      dibs.post('/v1/accounts', { keys: { email: `waiting${index}@example.com` } }).finally(() => answered++),
    );
    await until(async () => (await dibs.sql(waiting.replace('transactionid', 'relation'))).length >= 7);
    const reads = await Promise.all(
      ['/readyz', '/v1/accounts/a', '/v1/events'].map((path) => dibs.get(path)),
    );
    expect([answered, ...reads.map(({ status }) => status)]).toEqual([0, 200, 200, 200]);
    await running.stop('SIGKILL');
    await blocker.query('ROLLBACK').finally(() => blocker.release());
    await writes;
    expect(await storedKeys(dibs)).toEqual(before);
  });

  test('is switched once nothing is in the way: the old process writes no more, and the next has every hold', async () => {
    await clearTheWay();
    await dibs.register({ handle: 'Late' }, { id: 'late' });
    expect(await rekey(dibs)).toMatchObject({
      code: 0,
      types: ['handle'],
      switched: true,
      endedRetentions: [
        { value: 'MIRA', accountId: 'b' },
        { value: 'no spaces', accountId: 'c' },
      ],
    });
    expect((await dibs.post('/v1/accounts', { keys: { handle: 'Stale' } })).status).toBe(503);
    expect((await dibs.get('/readyz')).status).toBe(503);
    expect(await rekey(dibs)).toMatchObject({ code: 0, types: [], switched: false });
    await dibs.stop();

    const next = await dibs.serve();
    const check = async (handle) => errorsOf(await next.post('/v1/checks', { keys: { handle } }));

    expect(await next.owner('handle', 'mIRA')).toMatchObject({
      id: 'a',
      version: 2,
      keys: { handle: { value: 'Mira', normalized: 'mira' } },
    });
    expect(await next.owner('handle', 'PLAIN')).toMatchObject({ id: 'f', version: 2 });
    expect((await next.owner('handle', 'late')).id).toBe('late');
    expect(await Promise.all(['FORMER', 'soon', 'rnira', 'stale'].map(check))).toEqual([
      ['keys.handle retained'],
      ['keys.handle pending'],
      ['keys.handle similar'],
      [],
    ]);
    await next.register({ handle: 'SOON' }, { reservation: reservation.id });
    const revised = (await next.all('/v1/events')).filter(({ data }) => data.source === 'rekey');
    expect(revised.map(({ data }) => data.accountId).sort()).toEqual(['a', 'b', 'c', 'e', 'late']);
  });
});

describe('other changes of rules', () => {
  let home;
  beforeEach(async () => (home = await createHome()));
  afterEach(() => home.close());

  async function seed(type, file, env?) {
    await home.configure({ keys: { tag: type } });
    await writeFile(join(home.dir, 'seed.csv'), file);
    expect((await home.run(['import', 'seed.csv'], env).ended).code).toBe(0);
  }

  test('move keys into the scopes of their accounts, and drop the duplicate cases that no longer hold', async () => {
    await seed({ kind: 'name' }, 'id,scope,tag\na,x,paypal\nb,x,paypa1\nc,y,pаypal\n');
    expect(await home.sql('SELECT FROM duplicates')).toHaveLength(3);
    await home.configure({ keys: { tag: { kind: 'name', scoped: true } } });

    expect(await rekey(home)).toMatchObject({ switched: true, keys: 3, changed: 3 });
    expect(await home.sql('SELECT scope, scanned FROM claims ORDER BY account_id')).toEqual(
      ['x', 'x', 'y'].map((scope) => ({ scope, scanned: false })),
    );
    expect(await home.sql('SELECT account_id, similar_to FROM duplicates')).toEqual([
      { account_id: 'b', similar_to: 'a' },
    ]);
  });

  test('are not switched while a phone number would change country', async () => {
    await seed({ kind: 'phone', region: 'US' }, 'id,tag\na,207 946 0001\nb,+1 207 946 0002\n');
    await home.configure({ keys: { tag: { kind: 'phone', region: 'GB' } } });

    expect(await rekey(home)).toMatchObject({
      code: 1,
      switched: false,
      invalid: [{ accountId: 'a', message: expect.stringContaining('from +12079460001 to +442079460001') }],
    });
  });

  test('reach the database of a "dibs dev" that cannot start until they are done', async () => {
    const postgres = await startPostgres({ dataDir: join(home.dir, '.dibs') });
    await seed({ kind: 'exact' }, 'tag\nMira\n', { DATABASE_URL: postgres.url }).finally(() =>
      postgres.stop(),
    );
    await home.configure({ keys: { tag: { kind: 'name' } } });

    const { stdout, stderr } = await home.run(['rekey'], { DATABASE_URL: undefined }).ended;
    expect(stdout + stderr).toMatch(/1 get another form\.\nSwitched/);
  });
});

test('no command replaces the stored rules unasked, even of a type with no keys yet', async () => {
  const home = await createHome({ config: { keys: { username: { kind: 'exact' } } } });
  await writeFile(join(home.dir, 'users.csv'), 'username\n');
  await home.cli('import', 'users.csv');
  const before = await home.sql('SELECT * FROM key_types');
  await writeFile(join(home.dir, 'users.csv'), 'username\nmira\n');

  await rm(join(home.dir, 'dibs.config.mjs'));
  const lost = await Promise.all([home.cli('import', 'users.csv'), home.cli('rekey')]);
  await home.configure({ keys: { username: { kind: 'username' } } });
  const changed = await Promise.all(
    [[], ['--dry-run']].map((more) => home.cli('import', 'users.csv', ...more)),
  );
  const after = await home.sql('SELECT * FROM key_types');
  const asked = [await home.cli('rekey'), await home.cli('import', 'users.csv')];
  await home.close();

  expect([...lost, ...changed, ...asked].map(({ code }) => code)).toEqual([2, 1, 2, 2, 0, 0]);
  for (const { stderr } of lost) expect(stderr).toMatch(/Configuration: the defaults.*--config/s);
  for (const { stderr } of changed) expect(stderr).toMatch(/Configuration: .*dibs\.config\.mjs.*dibs rekey/s);
  expect(after).toEqual(before);
});
