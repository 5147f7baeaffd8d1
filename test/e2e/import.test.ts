import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { parse } from 'csv-parse/sync';
import { keyTypes } from '../../libs/config/key-type.ts';
import { findObstacle } from '../../libs/model/claim.ts';
import { readKeys } from '../../libs/model/read-keys.ts';
import { findRivalClaims } from '../../libs/store/claims.ts';
import { Database } from '../../libs/store/database.ts';
import { scanNewKeys } from '../../libs/store/duplicates.ts';
import { createHome, startDibs } from '../support/dibs.ts';
import { times } from '../support/http.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';

const keys = {
  email: { kind: 'email' },
  username: { kind: 'username' },
  phone: { kind: 'phone', region: 'GB' },
  product: { kind: 'name', scoped: true },
  person: { kind: 'composite', parts: { name: 'name', born: 'exact' } },
};

let dibs, provisioner;
beforeAll(async () => {
  provisioner = await startReceiver();
  // No scheduled scan or cleanup comes in between: what happens here is the import's own doing.
  dibs = await startDibs({ config: { keys, provision: provisioner.endpoint, cleanup: { every: '365d' } } });
});
afterEach(() => provisioner.reset());
afterAll(() => Promise.all([dibs.close(), provisioner.close()]));

/** Pipes a file into `dibs import`. `ended` also has the summary, and the report's rows as arrays. */
function startImport(file, args = [], home = dibs) {
  const name = `${crypto.randomUUID()}.csv`;
  const running = home.run(['import', '-', '--json', '--report', name, ...args]);
  running.child.stdin.end(file);
  const ended = running.ended.then(async (result) => ({
    ...result,
    summary: result.stdout && JSON.parse(result.stdout),
    report: result.stdout && parse(await readFile(join(home.dir, name)), { columns: true }),
  }));
  return { ...running, ended };
}
const importFile = (...args) => startImport(...args).ended;

const causes = ({ report }) =>
  report.map((row) =>
    `${row.line} ${row.code} ${row.field} ${row.clashes_with_line || row.clashes_with_account}`.trim(),
  );
const lines = (count, make) => Array.from({ length: count }, (_, index) => `${make(index)}\n`).join('');
const account = async (id) => (await dibs.get(`/v1/accounts/${id}`)).body;

describe('importing', () => {
  beforeEach(() => dibs.clear());

  test('makes accounts that the API knows, without rules or the provisioner', async () => {
    await writeFile(
      join(dibs.dir, 'users.csv'),
      'ID;E-Mail;Login;Phone;City\r\nu1; Root@Example.com ;admin;020 7946 0001;Köln\r\n',
    );
    const { code, stdout } = await dibs.cli('import', 'users.csv', '--map', 'Login=username');

    expect([code, stdout]).toEqual([0, '1 row: 1 imported, 0 unchanged, 0 rejected.\n']);
    expect(await dibs.owner('phone', '+442079460001')).toMatchObject({
      id: 'u1',
      keys: {
        email: { value: 'Root@Example.com', normalized: 'root@example.com' },
        username: { value: 'admin' },
      },
      data: { City: 'Köln' },
    });
    expect(provisioner.calls).toEqual([]);
    expect(await dibs.all('/v1/events?accountId=u1')).toMatchObject([
      { type: 'account.created', data: { accountId: 'u1' } },
    ]);
    expect((await dibs.post('/v1/accounts', { keys: { email: 'ROOT@example.com' } })).status).toBe(409);
  });

  test('gives a key to the row that has it verified, however much later, and counts what it skips', async () => {
    const file = [
      'instance_id,aud,id,email,email_confirmed_at,deleted_at\n0,a,squatter,Proven@example.com,,\n',
      lines(1000, (at) => `0,a,between-${at},between-${at}@example.com,,`),
      '0,a,owner,proven@example.com,2020-01-01,\n0,a,deleted,deleted@example.com,,2020-01-01\n',
    ].join('');
    const result = await importFile(file);
    expect(causes(result)).toEqual(['2 duplicate keys.email 1003']);
    expect(result.summary).toMatchObject({ rows: 1003, imported: 1001, rejected: 1, skipped: 1 });
    expect((await dibs.owner('email', 'proven@example.com')).id).toBe('owner');
  });

  test("finds and removes stored secrets by the changelog's steps", async () => {
    const data = {
      'Password (required)': 'hunter2',
      meta: [{ meta_key: 'token', meta_value: 'hunter2' }],
      a: 1,
    };
    const home = await createHome({ config: { keys } });
    try {
      await importFile(
        JSON.stringify({ email: 'kept@example.com', ...data }),
        ['--map', 'Password (required)=data', '--map', 'meta.token=data'],
        home,
      );
      const findSecrets = async () =>
        (await importFile((await home.cli('export')).stdout, ['--dry-run'], home)).summary;
      expect((await findSecrets()).dropped).toEqual(['data.Password (required)', 'data.meta.token']);
      const manual = await readFile(new URL('../../CHANGELOG.md', import.meta.url), 'utf8');
      await home.sql(/```sql(.*?)```/s.exec(manual)[1]);
      expect(await findSecrets()).toMatchObject({ dropped: [], data: ['data.a'] });
    } finally {
      await home.close();
    }
  });

  test('reports each rejected row, the same in a dry run, which keeps nothing, and in a second run', async () => {
    await dibs.register({ email: 'live@example.com' }, { id: 'live' });
    await dibs.register({ username: 'gone' }, { id: 'gone' });
    await dibs.delete('/v1/accounts/gone');
    await dibs.reserve({ email: 'held@example.com' });
    const lapsed = await dibs.reserve({ email: 'lapsed@example.com' }, { ttlSeconds: 1 });
    await until(async () => (await dibs.get(`/v1/reservations/${lapsed.id}`)).status === 404);

    const file = [
      'id,email,username,product',
      'a,not-an-email,first,',
      'b,first@example.com,first,',
      'c,FIRST@example.com,second,',
      'b,other@example.com,,',
      'd,live@example.com,,',
      'live,new@example.com,,',
      'e,,gone,',
      'gone,back@example.com,,',
      'f,held@example.com,,',
      'g,lapsed@example.com,second,',
      'h,,,',
      'i,,,Teapot',
      'with space,j@example.com,,',
      'k,=cmd()@x,,',
      ',no-id@example.com,,',
      ',no-id@example.com,,',
      // What follows these clashes with rows of an earlier batch.
      lines(1000, (index) => `filler-${index},filler${index}@example.com,,`) + 'l,,First,',
      'm,lapsed@example.com,,',
      'b,first@example.com,first,',
    ].join('\n');

    const before = await dibs.dump();
    const dry = await importFile(file, ['--dry-run']);
    expect(await dibs.dump()).toBe(before);
    const real = await importFile(file);
    const again = await importFile(file);

    expect(real).toMatchObject({
      code: 1,
      summary: { rows: 1019, imported: 1003, unchanged: 0, rejected: 16 },
    });
    expect(causes(real)).toEqual([
      '2 invalid keys.email',
      '4 duplicate keys.email 3',
      '5 duplicate id 3',
      '6 taken keys.email live',
      '7 taken id live',
      '8 retained keys.username gone',
      '9 taken id gone',
      '10 pending keys.email',
      '12 no_key keys',
      '13 scope_required keys.product',
      '14 invalid id',
      '15 invalid keys.email',
      '17 duplicate keys.email 16',
      '1018 duplicate keys.username 3',
      '1019 duplicate keys.email 11',
      '1020 duplicate id 3',
    ]);
    expect(real.report.find(({ line }) => line === '15').value).toBe("'=cmd()@x");
    expect([dry.code, dry.summary, dry.report]).toEqual([1, real.summary, real.report]);
    expect(real.stderr).toContain('the good keys of 2 rows were rejected');
    expect(again.summary).toMatchObject({ rows: 1019, imported: 0, unchanged: 1003, rejected: 16 });
    expect(again.report.map(({ line }) => line)).toEqual(real.report.map(({ line }) => line));
    expect((await dibs.owner('email', 'lapsed@example.com')).id).toBe('g');
  });

  test('marks rows that are only similar, to each other or to an account', async () => {
    await dibs.register({ username: 'paypal' }, { id: 's0' });
    const { summary } = await importFile(
      'id,email,username\ns1,a.b@gmail.com,\ns2,ab+x@gmail.com,\ns3,,paypa1\n',
    );

    expect(summary.imported).toBe(3);
    const cases = (await dibs.all('/v1/duplicates')).filter(({ accountId }) => /^s\d$/.test(accountId));
    expect(cases.map((one) => `${one.type} ${one.accountId} ${one.similarTo}`).sort()).toEqual([
      'email s2 s1',
      'username s3 s0',
    ]);
  });

  test('blames whoever took a key later: by createdAt in a file, and whatever has been respelled since', async () => {
    await importFile(
      'id,email,created_at\nnew,pau1@example.com,2025-01-01\nold,paul@example.com,2015-01-01\n',
    );
    await dibs.register({ email: 'idle@example.com' }, { id: 'mimic' });
    await dibs.register({ email: 'carol@example.com' }, { id: 'carol' });
    await dibs.patch('/v1/accounts/mimic', { keys: { email: 'caro1@example.com' } });
    await dibs.patch('/v1/accounts/carol', { keys: { email: 'Carol@example.com' } });
    await dibs.patch('/v1/accounts/old', { keys: { email: 'Paul@example.com' } });
    await dibs.temporal.schedule.getHandle('dibs.duplicates').trigger();

    const cases = async () =>
      (await dibs.all('/v1/duplicates'))
        .map(({ accountId, similarTo }) => `${accountId} after ${similarTo}`)
        .filter((one) => /old|carol/.test(one));
    await until(async () => (await cases()).length > 1);
    expect(await cases()).toEqual(['new after old', 'mimic after carol']);
  });

  test('gives each of a crowd of aliases one case, in a dry run and in the scan too', async () => {
    const home = await createHome({ config: { keys: { email: { kind: 'email', similar: 'refuse' } } } });
    const db = new Database(home.databaseUrl);
    const file = `id,email\n${lines(2500, (index) => `qa${index},qa+${index}@gmail.com`)}`;
    const cases = () => home.sql('SELECT similar_to, count(*)::int FROM duplicates GROUP BY 1');
    try {
      const runs = [await importFile(file, ['--dry-run'], home), await importFile(file, [], home)];
      expect(runs.map(({ summary }) => summary.similar)).toEqual([2499, 2499]);
      expect(await cases()).toEqual([{ similar_to: 'qa0', count: 2499 }]);

      const { valid } = readKeys(keyTypes.parse({ email: { kind: 'email', similar: 'refuse' } }), {
        email: 'qa@gmail.com',
      });
      const rivals = await findRivalClaims(db, [valid[0].wanted]);
      expect([rivals.length, findObstacle(valid[0].wanted, rivals, {})]).toEqual([500, 'similar']);

      await home.sql('DELETE FROM duplicates; UPDATE claims SET scanned = false');
      while ((await db.transaction((tx) => scanNewKeys(tx, ['email'], 1000))).scanned > 0);
      expect(
        await home.sql(
          'SELECT count(DISTINCT account_id)::int AS later, count(*) < 2550 AS few FROM duplicates',
        ),
      ).toEqual([{ later: 2499, few: true }]);
    } finally {
      await db.close();
      await home.close();
    }
  });

  test('pairs a crowd of aliases again when the earliest, with which alone they were paired, closes', async () => {
    await importFile(`id,email\n${lines(13, (at) => `throng-${at},throng+${at}@gmail.com`)}`);
    const db = new Database(dibs.databaseUrl);
    const casesAfterClosing = async (id) => {
      await dibs.delete(`/v1/accounts/${id}`);
      await db.transaction((tx) => scanNewKeys(tx, ['email'], 10_000));
      return (await dibs.all('/v1/duplicates')).filter(({ accountId }) => accountId.startsWith('throng'));
    };
    try {
      expect(await casesAfterClosing('throng-0')).toMatchObject(Array(11).fill({ similarTo: 'throng-1' }));
      expect(await casesAfterClosing('throng-1')).toHaveLength((11 * 10) / 2);
    } finally {
      await db.close();
    }
  });

  test("keeps a product's flags and dates but not its secrets, and says so in a dry run too", async () => {
    const file = await readFile(new URL('../fixtures/exports/supabase.csv', import.meta.url));
    const dry = await importFile(file, ['--dry-run', '--map', 'aud=refs.login']);
    const real = await importFile(file, ['--map', 'aud=refs.login']);

    expect([dry.summary, dry.stderr]).toEqual([real.summary, real.stderr]);
    expect(real.stderr).toMatch(
      /export of Supabase.*Dropped as secrets.*New keys: 2 email, 0 person, 1 phone/s,
    );
    expect(real.summary).toMatchObject({
      keys: { email: 2, phone: 1, username: 0 },
      dropped: ['encrypted_password', 'email_change_token_new', 'raw_user_meta_data.refresh_token'],
    });
    expect(await account('7c01')).toMatchObject({
      keys: { email: { verified: true }, phone: { normalized: '+442079460011', verified: false } },
      refs: { login: 'authenticated' },
      createdAt: '2017-05-06T07:08:09.000Z',
    });
    expect(await dibs.rowsWith(/hidden/)).toEqual([]);
  });

  test('with --partial gives a row the keys that it can have, and later the ones that were mended', async () => {
    const file = (...rows) => `id,email,username\np1,home@example.com,parent\n${rows.join('\n')}`;
    const keysOf = async (owner) => Object.values((await owner).keys).map(({ value }) => value);
    await dibs.register({ username: 'native' }, { id: 'p5' });
    const broken = file(
      'p2,Home@example.com,child',
      ",sean@example.com,o'brien",
      'p3,p3@example.com,NULL',
      'p4,home@example.com,',
    );
    const [first, again] = [await importFile(broken, ['--partial']), await importFile(broken, ['--partial'])];

    expect(first).toMatchObject({ code: 1, summary: { rows: 5, imported: 4, partial: 3, rejected: 1 } });
    expect(causes(first)).toEqual([
      '3 duplicate keys.email 2',
      '4 invalid keys.username',
      '5 damaged keys.username',
      '6 duplicate keys.email 2',
    ]);
    expect(again).toMatchObject({ summary: { imported: 0, unchanged: 4, partial: 3 }, report: first.report });
    expect(await keysOf(account('p2'))).toEqual(['child']);

    await dibs.patch('/v1/accounts/p1', { keys: { email: null } });
    const mended = file(
      'p2,kid@example.com,child',
      ',sean@example.com,obrien',
      'p3,other@example.com,three',
      'p5,p5@example.com,native',
    );
    const [dry, last] = [
      await importFile(mended, ['--partial', '--dry-run']),
      await importFile(mended, ['--partial']),
    ];

    expect(last.summary).toMatchObject({ imported: 2, extended: 2, unchanged: 1, rejected: 2 });
    expect([dry.summary, dry.report]).toEqual([last.summary, last.report]);
    expect(causes(last)).toEqual(['2 taken keys.email p1', '5 taken id p3', '6 taken id p5']);
    expect(await keysOf(account('p2'))).toEqual(['kid@example.com', 'child']);
    expect(await keysOf(dibs.owner('email', 'sean@example.com'))).toEqual(['sean@example.com', 'obrien']);
    expect((await dibs.all('/v1/events')).findLast(({ data }) => data.accountId === 'p2')).toMatchObject({
      type: 'account.updated',
      data: { version: 2, keyTypes: ['email'], source: 'import' },
    });
  });

  test.each([[[]], [['--partial']]])(
    'gives an account the refs that it lacks, and replaces none: %j',
    async (args) => {
      const id = `linked${args.length}`;
      await dibs.post('/v1/accounts', { id, keys: { email: `${id}@example.com` } });
      const link = (refs, ...more) =>
        importFile(JSON.stringify({ id, keys: { email: `${id}@example.com` }, refs }), [...args, ...more]);

      expect((await link({ login: 'dry' }, '--dry-run')).summary).toMatchObject({ extended: 1 });
      expect((await link({ login: 'a' })).summary).toMatchObject({ imported: 1, extended: 1 });
      expect((await link({ billing: 'b' })).summary).toMatchObject({ imported: 1, extended: 1 });
      expect((await link({ login: 'a' })).summary).toMatchObject({ imported: 0, unchanged: 1 });
      expect(causes(await link({ crm: 'c', login: 'other' }))).toEqual([`1 taken refs.login ${id}`]);

      const { refs, version } = await account(id);
      expect({ refs, version }).toEqual({ refs: { login: 'a', billing: 'b' }, version: 3 });
      expect((await dibs.all('/v1/events')).findLast(({ data }) => data.accountId === id)).toMatchObject({
        type: 'account.updated',
        data: { version: 3, keyTypes: [], source: 'import' },
      });
    },
  );

  test('gives no ref to an account that a request is changing', async () => {
    await dibs.post('/v1/accounts', { id: 'changing', keys: { email: 'changing@example.com' } });
    const held = provisioner.hold(() => true);
    const changing = dibs.patch('/v1/accounts/changing', { data: { city: 'Oslo' } });
    await held.arrived;
    const result = await importFile('id,email,user\nchanging,changing@example.com,a\n', [
      '--map',
      'user=refs.login',
    ]);
    held.release(204);

    expect(causes(result)).toEqual(['2 pending refs.login changing']);
    expect((await changing).status).toBe(200);
  });

  test('does not bring back a row without an id whose account has since changed or been erased', async () => {
    const file = 'email\nmoved@example.com\nerased@example.com\n';
    await importFile(file);
    const [moved, erased] = await Promise.all(
      ['moved', 'erased'].map((name) => dibs.owner('email', `${name}@example.com`)),
    );
    await dibs.patch(`/v1/accounts/${moved.id}`, { keys: { email: 'elsewhere@example.com' } });
    await dibs.delete(`/v1/accounts/${erased.id}?erase=true`);

    expect((await importFile(file)).report.map((row) => row.clashes_with_account)).toEqual([
      moved.id,
      erased.id,
    ]);
  });

  test('suspends a new account, and none that exists', async () => {
    const file =
      '{"id": "barred", "keys": {"username": "barred"}, "suspended": true, "closesAt": "2999-01-01T00:00:00Z"}';
    const first = await importFile(file);
    expect(first).toMatchObject({
      summary: { suspended: 1 },
      stderr: expect.stringMatching(/"closesAt" is not imported/),
    });
    const { suspended, closesAt, data } = await account('barred');
    expect([suspended, closesAt, data]).toEqual([true, undefined, {}]);

    await dibs.post('/v1/accounts/barred/reinstate');
    expect((await importFile(file)).report[0].message).toMatch(/exists and is not suspended/);
    expect(await account('barred')).not.toHaveProperty('suspended');
  });

  test('says how a row differs from the account that has its id, and changes nothing', async () => {
    const stored = await dibs.register({ email: 'd@example.com', username: 'dagny' }, { id: 'dagny' });
    const { report } = await importFile(
      [
        'id,scope,email,username,city',
        'dagny,,d@example.com,dagny,Bergen',
        'dagny,,d@example.com,,',
        'dagny,,e@example.com,dagny,',
        'dagny,north,d@example.com,dagny,',
      ].join('\n'),
    );
    expect(report.map(({ message }) => /exists (.*?)\./.exec(message)[1])).toEqual([
      'with other data',
      'with a key that this row lacks',
      "without this row's email",
      'in another scope',
    ]);
    expect(await account('dagny')).toEqual(stored);
  });

  test('reads the file as --encoding and --delimiter say', async () => {
    const file = Buffer.from('id!email!city\ntver!tver@example.com!\xD2\xE2\xE5\xF0\xFC\n', 'latin1');
    expect((await importFile(file, ['--encoding', 'windows-1251', '--delimiter', '!'])).code).toBe(0);
    expect((await account('tver')).data).toEqual({ city: 'Тверь' });
  });

  test('exits 2 and imports nothing if the damage is on the last line', async () => {
    const { code, stderr } = await importFile(
      `email\n${lines(2500, (index) => `late${index}@example.com`)}"oops\n`,
    );
    expect([code, stderr]).toEqual([
      2,
      expect.stringMatching(/Line 2502: A quote opens .* Nothing was imported/),
    ]);
    expect(await dibs.owner('email', 'late0@example.com')).toBeUndefined();
  });

  test.each([
    [['missing.csv'], /no such file/],
    [['mine.csv', '--report', './mine.csv'], /would overwrite/],
    [['mine.csv', '--report', 'no/folder.csv'], /cannot be written/],
    [['mine.csv', '--dryrun'], /unknown option/],
  ])('exits 2 for %j', async (args, message) => {
    await writeFile(join(dibs.dir, 'mine.csv'), 'email\nmine@example.com\n');
    expect(await dibs.cli('import', ...args)).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(message),
    });
    expect(await readFile(join(dibs.dir, 'mine.csv'), 'utf8')).toBe('email\nmine@example.com\n');
    expect(await dibs.owner('email', 'mine@example.com')).toBeUndefined();
  });
});

describe('an import that is disturbed', () => {
  beforeEach(() => dibs.clear());

  const uncommittedClaim = (email) => `
    INSERT INTO accounts (id, data) VALUES ('rival', '{}');
    INSERT INTO claims (type, scope, key, state, account_id, value) VALUES ('email', '', '${email}', 'owned', 'rival', '"${email}"')`;

  test('creates nothing twice after it was killed in the middle of a batch', async () => {
    const file = `email,username\n${lines(2500, (index) => `kill${index}@example.com,kill_${index}`)}`;
    const rival = await dibs.hold(uncommittedClaim('kill1500@example.com'));
    const first = startImport(file);
    await rival.blocks();
    await first.stop('SIGKILL');
    await rival.end('ROLLBACK');

    expect((await importFile(file)).summary).toMatchObject({
      rows: 2500,
      imported: 1500,
      unchanged: 1000,
      rejected: 0,
    });
    expect(
      await dibs.sql(
        `SELECT count(*)::int AS keys, count(DISTINCT account_id)::int AS accounts FROM claims WHERE key LIKE 'kill%'`,
      ),
    ).toEqual([{ keys: 5000, accounts: 2500 }]);
  });

  test('loses its locks if it is suspended inside a batch, and reads go on meanwhile', async () => {
    const rival = await dibs.hold(uncommittedClaim('asleep@example.com'));
    const running = startImport(
      `id,email\nz,asleep@example.com\n${lines(12, (index) => `z${index},z${index}@example.com`)}`,
    );
    await rival.blocks();
    running.child.kill('SIGSTOP');
    await rival.end('ROLLBACK');
    const writes = times(12, (index) =>
      dibs.post('/v1/accounts', { keys: { email: `z${index}@example.com` } }, { Prefer: 'wait=60' }),
    );
    const waiting = `SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'transactionid'`;
    await until(async () => (await dibs.sql(waiting)).length >= 7);

    expect((await dibs.get('/v1/accounts/z')).status).toBe(404);
    expect(await dibs.sql(waiting)).toHaveLength(7);
    await writes;
    await until(() => dibs.owner('email', 'z0@example.com'));
    running.child.kill('SIGCONT');
    expect(await running.ended).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('Running it again'),
    });
  });

  test('loses only the row whose key is taken between its look-up and its insert', async () => {
    const rival = await dibs.hold(uncommittedClaim('close@example.com'));
    const running = startImport('id,email,username\nr1,close@example.com,runner\nr2,,runner\n');
    await rival.blocks();
    await rival.end('COMMIT');

    expect(causes(await running.ended)).toEqual(['2 taken keys.email rival']);
    expect((await dibs.owner('username', 'runner')).id).toBe('r2');
  });

  test('leaves the key and the id of a registration in flight alone', async () => {
    const held = provisioner.hold(() => true);
    const registering = dibs.register({ email: 'flight@example.com' }, { id: 'flight' });
    await held.arrived;
    const result = await importFile('id,email\nf1,flight@example.com\nflight,f2@example.com\n');
    held.release(204);

    expect(causes(result)).toEqual(['2 pending keys.email', '3 pending id']);
    expect(await registering).toEqual(await account('flight'));
  });

  test('shares keys with live registrations and a second import, one owner each', async () => {
    const email = (index) => `race${index}@example.com`;
    const gate = await dibs.hold('LOCK TABLE secret');
    const imports = ['x', 'y'].map((name) =>
      startImport(`id,email\n${lines(3000, (index) => `${name}${index},${email(index)}`)}`),
    );
    await gate.blocks();
    const live = times(20, (index) =>
      dibs.post('/v1/accounts', { keys: { email: email(index * 150) } }, { Prefer: 'wait=60' }),
    );
    await gate.end('ROLLBACK');
    const [answers, ...results] = await Promise.all([live, ...imports.map(({ ended }) => ended)]);

    const won = answers.filter(({ status }) => status !== 409);
    for (const { body } of won) expect((await dibs.owner('email', body.keys.email.value)).id).toBe(body.id);
    expect(won.length + results[0].summary.imported + results[1].summary.imported).toBe(3000);
    expect(
      await dibs.sql(`SELECT state, count(*)::int FROM claims WHERE key LIKE 'race%' GROUP BY 1`),
    ).toEqual([{ state: 'owned', count: 3000 }]);
  });
});

describe('exporting', () => {
  const portable = ({ version, updatedAt, ...account }) => account;
  const files = {};
  let original;

  beforeAll(async () => {
    await dibs.clear();
    // More than two pages, with flags and dates.
    await importFile(`email,username\n${lines(2100, (index) => `page${index}@example.com,page_${index}`)}`);
    await importFile(await readFile(new URL('../fixtures/exports/supabase.csv', import.meta.url)));
    await dibs.register(
      { phone: '+44 20 7946 0002', product: '=SUM(1;-2), "big"', person: { name: '@Zoë', born: '1.2E+10' } },
      { id: '-1', scope: '+Shop', data: { note: 'a\r\n;=b', id: 7, nested: [{ email: null }] } },
    );
    await dibs.register({ product: 'NULL', email: "'+tag@example.com" }, { id: '12.0', scope: "'quoted" });
    await dibs.register({ username: 'departed' }, { id: 'departed' });
    await dibs.delete('/v1/accounts/departed');
    await importFile(
      '{"id": "known", "keys": {"username": "known"}, "refs": {"login": "k1"}, "suspended": true}',
    );
    for (const format of ['jsonl', 'csv'])
      files[format] = (await dibs.cli('export', '--format', format)).stdout;
    original = files.jsonl
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line));
  });

  test.each(['jsonl', 'csv'])(
    'as %s and importing into an empty Dibs gives the same accounts',
    async (format) => {
      const other = await createHome({ config: { keys } });
      try {
        const { code } = await importFile(files[format], [], other);
        const copied = await other.exported();

        expect(code).toBe(0);
        expect(original).toContainEqual(await account('-1'));
        expect(original.map(({ id }) => id)).not.toContain('departed');
        expect(copied.map(portable)).toEqual(original.map(portable));
        expect(copied).toContainEqual(
          expect.objectContaining({ id: 'known', refs: { login: 'k1' }, suspended: true }),
        );
      } finally {
        await other.close();
      }
    },
  );

  test('writes no cell that a spreadsheet would run', () => {
    const cells = parse(files.csv).flat();
    expect(cells).toContain("'+44 20 7946 0002");
    expect(cells.filter((cell) => /(^|;)[=+\-@]/.test(cell))).toEqual([]);
  });

  test('ends quietly when its reader has had enough', async () => {
    const running = dibs.run(['export']);
    running.child.stdout.destroy();
    expect(await running.ended).toMatchObject({ code: 0, stderr: '' });
  });
});
