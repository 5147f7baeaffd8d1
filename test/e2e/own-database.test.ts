import { once } from 'node:events';
import express from 'express';
import Fastify from 'fastify';
import pg from 'pg';
import { postgresProvisioner, provisionHandler, provisionListener } from '../../libs/client/index.ts';
import { signedPost } from '../../libs/provisioners/http.ts';
import { accountOf, createCall, keysOf, undoCall, updateCall } from '../support/calls.ts';
import { createDatabase } from '../support/dibs.ts';
import { errorsOf, times } from '../support/http.ts';
import { until } from '../support/until.ts';

const { jest } = import.meta;

let pool, connectionString;
beforeAll(async () => {
  connectionString = await createDatabase(process.env.TEST_DATABASE_URL);
  pool = new pg.Pool({ connectionString, options: '-c default_transaction_isolation=serializable' });
  await pool.query('CREATE TABLE people (id serial PRIMARY KEY, username varchar(12) UNIQUE)');
});
beforeEach(() => pool.query('TRUNCATE people'));
afterAll(() => pool.end());

const names = async () => (await pool.query('SELECT username FROM people')).rows.map((row) => row.username);
const insert = async (db, { account }) =>
  (
    await db.query('INSERT INTO people (username) VALUES ($1) RETURNING id AS ref', [
      account.keys.username.value,
    ])
  ).rows[0];
const people = (more) =>
  postgresProvisioner({
    name: 'people',
    pool,
    create: insert,
    update: (db, { account, ref }) =>
      db.query('UPDATE people SET username = $2 WHERE id = $1', [ref, account.keys.username.value]),
    delete: (db, { ref }) => db.query('DELETE FROM people WHERE id = $1', [ref]),
    ...more,
  });
const create = (username) => createCall(accountOf(keysOf(username)));

describe('postgresProvisioner', () => {
  test('applies simultaneous repeats once, from its very first call, and gives each the ref', async () => {
    const call = create('mira');
    const results = await times(8, () => people().handle(call));
    expect(results).toEqual(Array(8).fill({ ref: expect.stringMatching(/^\d+$/) }));
    expect(new Set(results.map(({ ref }) => ref)).size).toBe(1);
    expect(await names()).toEqual(['mira']);
  });

  test('derives each undo, with the ref that Dibs never received', async () => {
    const { handle } = people();
    const call = create('mira');
    const { ref } = await handle(call);
    const rename = updateCall({ ...call.account, refs: { people: ref } }, keysOf('noor'));
    await handle(rename);
    expect(await names()).toEqual(['noor']);
    await handle(undoCall(rename));
    expect(await names()).toEqual(['mira']);
    await handle(undoCall(call));
    expect(await names()).toEqual([]);
  });

  test('erases at the undo of a create, but not at that of a restore', async () => {
    const erased = [];
    const { handle } = people({ delete: (_, { erase }) => erased.push(erase) });
    for (const call of [create('mira'), { ...create('noor'), restores: true }]) {
      await handle(call);
      await handle(undoCall(call));
    }
    expect(erased).toEqual([true, false]);
  });

  test('leaves nothing when calls race their undos', async () => {
    const { handle } = people();
    await times(40, (n) => {
      const call = create(`racer${n}`);
      return Promise.all((n % 2 ? [call, undoCall(call)] : [undoCall(call), call]).map((one) => handle(one)));
    });
    expect(await names()).toEqual([]);
  });

  test('keeps apart two provisioners in one database', async () => {
    const call = create('mira');
    await people().handle(call);
    await people({ name: 'more', create: (db) => insert(db, create('noor')) }).handle(call);
    expect(await names()).toEqual(['mira', 'noor']);
  });

  test('rolls back what a function wrote before it refused or threw', async () => {
    const call = create('mira');
    const after = (end) =>
      people({ create: (db, write) => insert(db, write).then(() => end(db)) }).handle(call);
    expect(await after(() => ({ refusal: [] }))).toEqual({ refusal: [] });
    await expect(after(() => Promise.reject(new Error('Not now')))).rejects.toThrow('Not now');
    await expect(after((db) => db.query('SELECT 1/0').catch(() => undefined))).rejects.toThrow('aborted');
    await expect(after((db) => db.query('SELECT pg_terminate_backend(pg_backend_pid())'))).rejects.toThrow(
      'terminat',
    );
    expect(await names()).toEqual([]);
    await people().handle(call);
    expect(await names()).toEqual(['mira']);
  });

  test('turns a broken constraint into a refusal', async () => {
    const refusalOf = async (name) =>
      errorsOf({ body: { errors: (await people().handle(create(name))).refusal } });
    await people().handle(create('mira'));
    expect(await refusalOf('mira')).toEqual(['keys.username taken']);
    expect(await refusalOf('longer-than-the-column')).toEqual(['keys invalid']);
  });

  test('takes the refusal of a function that has caught a failed statement', async () => {
    const refusal = [{ field: 'keys.username', code: 'ours', message: 'We have one.' }];
    const { handle } = people({ create: (db, write) => insert(db, write).catch(() => ({ refusal })) });
    await handle(create('mira'));
    expect(await handle(create('mira'))).toEqual({ refusal });
  });

  test.each([
    ['commits', (db) => db.query('COMMIT')],
    ['commits, and refuses when that fails', (db) => db.query('COMMIT').catch(() => ({ refusal: [] }))],
    ['rolls back', (db) => db.query('ROLLBACK')],
  ])('keeps nothing of a function that %s, and says what to do', async (_, end) => {
    const { handle } = people({ create: (db, write) => insert(db, write).then(() => end(db)) });
    await expect(handle(create('mira'))).rejects.toThrow('give `transaction` in place of `pool`');
    expect(await names()).toEqual([]);
  });

  test('lets a function use savepoints', async () => {
    const tryTwice = async (db, write) => {
      await db.query('SAVEPOINT try; SELECT 1/0').catch(() => db.query('ROLLBACK TO try'));
      return insert(db, write);
    };
    await people({ create: tryTwice }).handle(create('mira'));
    expect(await names()).toEqual(['mira']);
  });

  test('keeps nothing of a function that misspells its refusal', async () => {
    const { handle } = people({ create: (db, write) => insert(db, write).then(() => ({ refusl: [] })) });
    await expect(handle(create('mira'))).rejects.toThrow('Its result has "refusl"');
    expect(await names()).toEqual([]);
  });

  test("goes on when the server drops a plain pool's idle connections, as at a restart", async () => {
    const plain = new pg.Pool({ connectionString, application_name: 'plain' });
    const { handle } = people({ pool: plain });
    await handle(create('mira'));
    await pool.query(
      "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'plain'",
    );
    await until(() => plain.totalCount === 0);
    await handle(create('noor')).finally(() => plain.end());
    expect(await names()).toEqual(['mira', 'noor']);
  });

  test('lists users only if it is given a function for that', async () => {
    const { handle, list } = people({
      async list(db, { after = '0' }) {
        const { rows } = await db.query(
          'SELECT id::text, username FROM people p WHERE id > $1 ORDER BY p.id LIMIT 1',
          [after],
        );
        return { items: rows.map(({ id, ...keys }) => ({ ref: id, keys })), next: rows[0]?.id };
      },
    });
    const [mira, noor] = [await handle(create('mira')), await handle(create('noor'))];
    expect(await list({})).toEqual({ items: [{ ...mira, keys: { username: 'mira' } }], next: mira.ref });
    expect((await list({ after: mira.ref })).items).toEqual([{ ...noor, keys: { username: 'noor' } }]);
    await expect(list({ signal: AbortSignal.abort() })).rejects.toThrow('aborted');
    expect(people()).not.toHaveProperty('list');
  });

  test('finds a user by its ref, if it is given a function for that', async () => {
    const { handle, find } = people({
      find: async (db, { ref }) =>
        (await db.query('SELECT id::text AS ref FROM people WHERE id = $1', [ref])).rows[0],
    });
    const mira = await handle(create('mira'));
    expect([await find(mira), await find({ ref: '0' })]).toEqual([mira, undefined]);
  });

  test.each([
    [{ pool: undefined }, 'either pool or transaction'],
    [{ transaction: () => undefined }, 'either pool or transaction'],
    [{ list: 'SELECT' }, 'a function, list'],
    [{ timeoutMs: '30s' }, 'timeoutMs'],
  ])('refuses the options %j', (options, message) => expect(() => people(options)).toThrow(message));

  test('does not let a function that hangs hold up the undo', async () => {
    const [call, patience] = [create('mira'), new AbortController()];
    const hang = (db, write) => insert(db, write).then(() => new Promise(() => patience.abort()));
    people({ create: hang }).handle(call, patience);
    await until(() => patience.signal.aborted);
    await people().handle(undoCall(call), { signal: AbortSignal.timeout(5000) });
    expect([await names(), pool.totalCount - pool.idleCount]).toEqual([[], 0]);
  });
});

const [OLD, NEW, WRONG] = ['old', 'new', 'wrong'].map((word) => `whsec_${btoa(word.repeat(8))}`);

describe('provisionListener', () => {
  const errors = [];
  let server;
  beforeAll(async () => {
    const listener = provisionListener(people(), {
      secret: [NEW, OLD],
      onError: (error) => errors.push(error),
    });
    const app = express().post('/unread', listener).post('/json', express.json(), listener);
    server = app.post('/raw', express.raw({ type: '*/*' }), listener).listen(0, '127.0.0.1');
    await once(server, 'listening');
  });
  afterAll(() => server.close().closeAllConnections());

  const post = async (path, init) =>
    (await fetch(`http://127.0.0.1:${server.address().port}${path}`, init)).status;

  test.each(['/unread', '/json', '/raw'])(
    'takes only what Dibs has signed, with the body %s',
    async (path) => {
      const call = createCall(accountOf(keysOf('mira'), { data: { é: '"\u2028😀', 2: 1e21 } }));
      const signed = signedPost('id', call, [OLD]);
      const forged = [
        signedPost('id', call, [WRONG]),
        { ...signed, body: signed.body.replace('mira', 'noor') },
        { ...signed, headers: {} },
      ];
      for (const init of forged) expect(await post(path, init)).toBe(401);
      expect(await names()).toEqual([]);
      expect([await post(path, signed), await post(path, signedPost('id', create('mira'), [NEW]))]).toEqual([
        200, 422,
      ]);
    },
  );

  test('refuses an old or a huge call, and reports a fault only to the application', async () => {
    jest.useFakeTimers({ now: Date.now() - 600_000 });
    const old = signedPost('id', create('mira'), [NEW]);
    jest.useRealTimers();
    expect(await post('/unread', old)).toBe(401);
    expect(await post('/unread', { method: 'POST', body: 'x'.repeat(2e6) })).toBe(413);
    expect(await post('/unread', signedPost('id', createCall(accountOf({})), [NEW]))).toBe(500);
    expect(errors).toHaveLength(1);
    expect(() => provisionListener(people(), { secret: undefined })).toThrow('whsec_');
  });
});

describe.each([
  [
    'provisionListener on Fastify',
    async (provisioner, options, init) => {
      const app = Fastify().post('/', provisionListener(provisioner, options));
      const response = await fetch(await app.listen({ host: '127.0.0.1', port: 0 }), init);
      return [response.status, await response.json().finally(() => app.close())];
    },
  ],
  [
    'provisionHandler',
    async (provisioner, options, init) => {
      const response = await provisionHandler(provisioner, options)(new Request('http://127.0.0.1', init));
      return [response.status, await response.json()];
    },
  ],
])('%s', (_, serve) => {
  test('answers with the ref or the refusal, and only to what Dibs has signed', async () => {
    const post = (secret) => {
      const call = createCall(accountOf(keysOf('mira'), { data: { é: '"\u2028😀', 2: 1e21 } }));
      return serve(people(), { secret: NEW }, signedPost('id', call, [secret]));
    };
    expect(await post(WRONG)).toEqual([401, {}]);
    expect(await post(NEW)).toEqual([200, { ref: expect.any(String) }]);
    expect(await post(NEW)).toMatchObject([422, { refusal: [{ code: 'taken' }] }]);
  });

  test('says that a user is missing, at a repeat too', async () => {
    const init = signedPost('id', updateCall(create('mira').account, keysOf('noor')), [NEW]);
    const post = (update) => serve(people({ update }), { secret: NEW }, init);
    expect(await post(() => ({ missing: true }))).toEqual([200, { missing: true }]);
    expect(await post(() => undefined)).toEqual([200, { missing: true }]);
  });

  test('does not take a misspelt refusal for done', async () => {
    const errors = [];
    const options = { secret: NEW, onError: ({ message }) => errors.push(message) };
    const handle = () => ({ refused: [] });
    expect(await serve({ handle }, options, signedPost('id', create('mira'), [NEW]))).toEqual([500, {}]);
    expect(errors).toEqual(['Its result has "refused". To refuse, spell that "refusal"']);
  });
});
