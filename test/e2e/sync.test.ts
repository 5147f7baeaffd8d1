import { randomUUID } from 'node:crypto';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { reuseDibs } from '../support/dibs.ts';
import { tally, times } from '../support/http.ts';
import { startSystem } from '../support/system.ts';
import { until } from '../support/until.ts';

let dibs, login, crm, configWith;
beforeAll(async () => {
  [login, crm] = await Promise.all([startSystem({ pageSize: 10 }), startSystem()]);
  configWith = (more = '') => `export default {
    provision: [
      ${login.entry('login', `${login.list}, ${login.find}`)},
      ${crm.entry('crm', `required: false, when: ({ data }) => data.customer`)},
    ],
    ${more}
  }`;
});
beforeEach(async () => {
  for (const system of [login, crm]) system.mend().rows.clear();
  dibs = await reuseDibs(dibs, { config: configWith() });
  await dibs.clear();
});
afterAll(() => Promise.all([dibs.close(), login.close(), crm.close()]));

const keysOf = (username) => ({ username, email: `${username}@example.com` });
const nameAt = (n) => `user.${String(n).replace(/\d/g, (digit) => 'abcdefghjk'[digit])}`;
const register = (name, rest) => dibs.register(keysOf(name), rest);
const addUser = (ref, keys, rest) => login.rows.set(ref, { ref, keys, ...rest }).get(ref);

/** Accounts that no provisioner has heard of. */
async function imported(accounts) {
  await writeFile(join(dibs.dir, 'users.jsonl'), accounts.map((one) => JSON.stringify(one)).join('\n'));
  expect(await dibs.cli('import', 'users.jsonl')).toMatchObject({ code: 0 });
}

const start = async (options, name = 'login') =>
  (await dibs.post(`/v1/provisioners/${name}/syncs`, options)).body;
const read = async ({ id }) => (await dibs.get(`/v1/syncs/${id}`)).body;
const endOf = (started) =>
  until(async () => [await read(started)].find(({ status }) => status !== 'running'));
const sync = async (options, name) => endOf(await start(options, name));
const findingsOf = ({ id }) => dibs.all(`/v1/syncs/${id}/findings?limit=7`);

/** Keeps the listing waiting at its second page. */
function holdSecondPage() {
  const held = {};
  held.arrived = new Promise((resolve) => {
    login.beforeReading = ({ after }) => {
      if (!after) return undefined;
      resolve();
      return new Promise((release) => (held.release = () => release(void login.mend())));
    };
  });
  return held;
}

test('reports every situation and changes nothing, repairs what it is told to, and then finds nothing more', async () => {
  const [, edited, lost, closed] = await Promise.all(
    ['fine', 'edited', 'lost', 'closed'].map((name) => register(name)),
  );
  login.rowOf(edited).keys.email = '=HYPERLINK("x")@example.com';
  login.rows.delete(lost.refs.login);
  await dibs.delete(`/v1/accounts/${closed.id}`);
  login.rowOf(closed).closed = false;
  await imported([
    { id: 'absent', keys: keysOf('absent') },
    { id: 'proven', keys: keysOf('proven'), verified: ['email'] },
    { id: 'unproven', keys: keysOf('unproven') },
  ]);
  addUser('p', { email: 'PROVEN@example.com' }, { verified: ['email'] });
  addUser('u', { username: 'unproven' });
  addUser('s', keysOf('stranger'), {
    verified: ['email'],
    suspended: true,
    data: { first: 'Sam', last: null },
  });
  const before = structuredClone(login.rows);

  const report = await dibs.cli('sync', 'login', '--report', 'cases.csv');
  expect(report.code).toBe(1);
  expect(report.stdout.split('\n')).toEqual([
    'login has 6 users. Nothing was changed.',
    ...['orphan', 'differs', 'matched', 'stranger', 'missing', 'absent', 'disputed'].map((one) =>
      expect.stringMatching(`^  1 ${one} `),
    ),
    'Every case is in cases.csv.',
    'If a shared key proves a match, trust its type:  dibs sync login --match TYPE',
    'To repair orphan, differs, absent:  dibs sync login --apply',
    'To adopt matched, stranger:  dibs sync login --apply --adopt --only matched,stranger',
    'To recreate missing:  dibs sync login --apply --recreate --only missing',
    '',
  ]);
  expect(await readFile(join(dibs.dir, 'cases.csv'), 'utf8')).toContain(
    `keys.email,edited@example.com,"'=HYPERLINK`,
  );
  expect((await dibs.cli('sync', 'login', '--only', 'absent')).stdout.match(/--apply.*/g)).toEqual([
    '--apply --only absent',
  ]);
  expect(login.rows).toEqual(before);

  expect((await sync({ apply: true, only: ['absent', 'stranger'] })).repaired).toEqual({ absent: 1 });
  expect((await sync({ apply: true })).repaired).toEqual({ orphan: 1, differs: 1 });
  expect(login.rowOf(edited).keys.email).toBe('edited@example.com');
  expect(login.rowOf(closed).closed).toBe(true);
  expect(login.rowOf(lost)).toBeUndefined();

  const rest = await dibs.cli(
    'sync',
    'login',
    '--apply',
    '--adopt',
    '--recreate',
    '--match',
    'username',
    '--json',
  );
  const counts = { matched: 2, stranger: 1, missing: 1 };
  expect({ code: rest.code, ...JSON.parse(rest.stdout) }).toMatchObject({
    code: 0,
    found: counts,
    repaired: counts,
  });
  expect(login.heardOf({ id: 'proven' })).toEqual([]);
  expect(await dibs.owner('username', 'stranger')).toMatchObject({
    refs: { login: 's' },
    keys: { email: { verified: true } },
    data: { first: 'Sam' },
    suspended: true,
  });
  expect(await dibs.cli('sync', 'login')).toMatchObject({
    code: 0,
    stdout: 'login has 7 users, and nothing is out of step.\n',
  });
  expect((await dibs.all('/v1/provisioners'))[0]).toMatchObject({
    links: { in_step: 7 },
    lastSync: { status: 'finished' },
  });
});

test('adopts no stranger whose key is taken or invalid, and links no account that several users match', async () => {
  await register('holder');
  await imported(['twice', 'left', 'right'].map((id) => ({ id, keys: keysOf(id) })));
  addUser('a', { username: 'HOLDER' });
  addUser('b', { username: 'valid', email: 'not an address' });
  addUser('c', { username: 'first', email: 'Same@example.com' });
  addUser('d', { username: 'second', email: 'same@example.com' }, { verified: ['email'] });
  addUser('e', { username: 'twice' });
  addUser('f', { username: 'Twice' });
  addUser('g', { username: 'left', email: 'right@example.com' });

  const ended = await sync({ apply: true, adopt: true, match: ['username', 'email'] });
  expect([ended.found, ended.repaired]).toEqual([{ stranger: 4, disputed: 3 }, { stranger: 1 }]);
  expect((await findingsOf(ended)).map(({ ref, outcome, note }) => [ref, outcome, note])).toEqual([
    ['a', 'left', expect.stringMatching(/^keys.username: Account .* has this key/)],
    ['b', 'left', expect.stringMatching(/^keys.email: /)],
    ['c', 'left', 'keys.email: The user d has this too.'],
    ['d', 'repaired', undefined],
    ['e', undefined, 'Several users match this account.'],
    ['f', undefined, 'Several users match this account.'],
    ['g', undefined, 'Its keys belong to several accounts: left, right.'],
  ]);
});

test("removes a user only on Dibs's own record of a failure or a closure", async () => {
  login.trouble = ({ action }) => (action === 'create' ? 422 : undefined);
  await dibs.post('/v1/accounts', { id: 'failed', keys: keysOf('failed') });
  const [{ operationId }] = login.callsFor({ id: 'failed' });
  login.mend();
  await dibs.sql('DELETE FROM operations');
  const closed = await register('former');
  await dibs.delete(`/v1/accounts/${closed.id}`);

  addUser('late', keysOf('failed'), { operationId });
  addUser('forgotten', keysOf('forgotten'), { operationId: randomUUID(), accountId: 'lost-in-a-restore' });
  addUser(closed.refs.login, keysOf('successor'));
  const ended = await sync({ apply: true });
  expect([ended.found, ended.repaired]).toEqual([{ orphan: 1, stranger: 1, disputed: 1 }, { orphan: 1 }]);
  expect([...login.rows.keys()].sort()).toEqual(['forgotten', closed.refs.login]);
  expect(await dibs.sql('SELECT account_id FROM provisioner_links')).toEqual(
    Array(2).fill({ account_id: closed.id }),
  );
});

test('finds nothing in a user that was unlinked, and finds absent an older account that an update did not find', async () => {
  const { id } = await register('loose');
  await dibs.patch(`/v1/accounts/${id}`, { refs: { login: null } });
  await imported([{ id: 'older', keys: keysOf('older') }]);
  await dibs.patch('/v1/accounts/older', { data: { n: 1 } });
  expect(login.heardOf({ id: 'older' })).toEqual(['update']);
  expect(await findingsOf(await sync())).toEqual([{ situation: 'absent', accountId: 'older' }]);
});

test("a link's sync finds that the user has gone, though the system accepts any update", async () => {
  const account = await register('gone');
  login.rows.clear();
  login.trouble = ({ action }) => (action === 'update' ? 204 : undefined);
  await dibs.post(`/v1/accounts/${account.id}/links/login/sync`, { recreate: true });
  expect(await until(() => login.rowOf(account))).toMatchObject({ keys: keysOf('gone') });
});

test('brakes before it overwrites too many, unless it is allowed that many', async () => {
  const names = Array.from({ length: 21 }, (_, n) => nameAt(n));
  await imported([
    ...names.map((id) => ({ id, keys: keysOf(id), refs: { login: id } })),
    { keys: keysOf('absent') },
  ]);
  for (const name of names) addUser(name, { email: 'wrong@example.com' });

  expect((await dibs.cli('sync', 'login')).stdout).not.toContain('--max');
  const { code, stdout } = await dibs.cli('sync', 'login', '--apply');
  expect(code).toBe(1);
  expect(stdout).toMatch(
    /Nothing was changed, because this would overwrite or remove 21 .*--apply --max 21$/ms,
  );
  expect(login.rows.size).toBe(21);
  expect((await sync({ apply: true, max: 20 })).status).toBe('braked');
  expect((await sync({ apply: true, max: 21 })).repaired).toEqual({ differs: 21, absent: 1 });
});

test('back-fills a system with no list only on an assumption, and only the accounts that belong there', async () => {
  await imported([
    { id: 'customer', keys: keysOf('customer'), data: { customer: true } },
    { id: 'refused', keys: keysOf('refused'), data: { customer: true } },
    { id: 'visitor', keys: keysOf('visitor') },
  ]);
  expect(await dibs.cli('sync', 'crm', '--apply')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('--assume-absent'),
  });

  crm.trouble = ({ account }) => (account.id === 'refused' ? 422 : undefined);
  const first = await sync({ apply: true, assumeAbsent: true }, 'crm');
  expect([first.found, first.repaired]).toEqual([{ absent: 2 }, { absent: 1 }]);
  expect(await findingsOf(first)).toContainEqual(
    expect.objectContaining({ outcome: 'left', note: expect.stringContaining('refused the create') }),
  );
  crm.mend();
  expect((await sync({ apply: true, assumeAbsent: true }, 'crm')).repaired).toEqual({ absent: 1 });
  expect((await sync({ assumeAbsent: true }, 'crm')).found).toEqual({});
  expect([...crm.rows.values()].map(({ accountId }) => accountId).sort()).toEqual(['customer', 'refused']);
});

test('an erasure removes the findings about a person, linked or not', async () => {
  const linked = await register('private.one');
  login.rowOf(linked).keys.email = 'private.other@example.com';
  addUser('s', keysOf('private.two'));
  const report = await sync();
  expect(await findingsOf(report)).toHaveLength(2);
  await sync({ apply: true, adopt: true });

  for (const { id } of [linked, await dibs.owner('username', 'private.two')])
    await dibs.delete(`/v1/accounts/${id}?erase=true`);
  expect(await dibs.rowsWith(/private\.(one|two|other)/)).toEqual([]);
});

test.each([
  [['nobody'], 'The configuration has: login, crm'],
  [['login', '--match', 'emial'], '--match: There is no such key type'],
  [['login', '--only', 'strangers'], '--only takes some of orphan,'],
  [['login', '--max', 'many'], '--max takes a whole number'],
  [['login', '--report', 'no/such/folder.csv'], 'The report cannot be written'],
  [['login', '--report', '--apply'], 'the option before --apply lacks its value'],
])('dibs sync %j says what is wrong', async (args, message) => {
  expect(await dibs.cli('sync', ...args)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining(message),
  });
});

describe('a listing of several pages', () => {
  beforeEach(async () => {
    const names = Array.from({ length: 25 }, (_, n) => nameAt(n));
    await imported(names.map((id) => ({ id, keys: keysOf(id), refs: { login: id } })));
    for (const name of names) addUser(name, keysOf(name));
  });

  test('that breaks off is an error, and repairs nothing', async () => {
    login.rows.get('user.a').keys.email = 'other@example.com';
    login.beforeReading = ({ after }) => after && 500;
    const { code, stdout } = await dibs.cli('sync', 'login', '--apply', '--recreate');
    expect({ code, stdout }).toEqual({
      code: 2,
      stdout: expect.stringMatching(/^The sync of login failed: .* 0 repaired/),
    });
    expect(stdout).not.toContain('missing');
    expect(login.rows.get('user.a').keys.email).toBe('other@example.com');
    expect((await dibs.get('/metrics')).body).toContain('dibs_sync_failed{provisioner="login"} 1');
    login.mend();
    await sync();
    expect((await dibs.get('/metrics')).body).toContain('dibs_sync_failed{provisioner="login"} 0');
  });

  test('makes a second command wait, which then says what the first sync did', async () => {
    login.rows.get('user.a').keys.email = 'other@example.com';
    const held = holdSecondPage();
    const { id } = await start({ apply: true });
    await held.arrived;
    const second = dibs.run(['sync', 'login', '--apply']);
    await until(() => second.output.stderr.includes('Waiting for the sync'));
    held.release();
    const { code, stdout, stderr } = await second.ended;
    expect(stderr).toContain('That sync has ended: login has 25 users. 1 repaired, 0 left.');
    expect(stderr).toContain(`/v1/syncs/${id}/findings`);
    expect({ code, stdout }).toEqual({
      code: 0,
      stdout: 'login has 25 users, and nothing is out of step.\n',
    });
  });

  test('passes over what is written meanwhile, and shows Temporal only counts', async () => {
    for (const name of ['user.a', 'user.b']) login.rows.get(name).keys.email = 'drifted@example.com';
    const held = holdSecondPage();
    const answers = await times(2, () =>
      dibs.post('/v1/provisioners/login/syncs', { apply: true, adopt: true, recreate: true }),
    );
    expect(tally(answers)).toEqual({ 202: 1, 409: 1 });
    const started = answers.find(({ status }) => status === 202).body;
    await held.arrived;
    await until(async () => (await read(started)).listed === 10);

    login.rows.get('user.b').keys.email = 'user.b@example.com';
    await dibs.patch('/v1/accounts/user.a', { keys: { email: 'newer@example.com' } });
    await dibs.delete('/v1/accounts/user.j?erase=true');
    const joiner = await register('joiner');
    held.release();

    expect(await endOf(started)).toMatchObject({ status: 'finished', passedOver: 3 });
    expect((await read(started)).found).toEqual({});
    expect(login.heardOf(joiner)).toEqual(['create']);
    expect(login.rows.get('user.a').keys.email).toBe('newer@example.com');
    const history = await dibs.temporal.workflow.getHandle(`dibs.sync:login:${started.id}`).fetchHistory();
    expect(history.constructor.encode(history).finish().toString('latin1')).not.toMatch(
      /user\.[a-k]\b|example/,
    );
  });

  test('can be cancelled in Temporal', async () => {
    login.rows.get('user.a').keys.email = 'other@example.com';
    const held = holdSecondPage();
    const started = await start({ apply: true });
    await held.arrived;
    await dibs.temporal.workflow.getHandle(`dibs.sync:login:${started.id}`).cancel();
    expect((await endOf(started)).status).toBe('cancelled');
    held.release();
    expect((await sync()).found).toEqual({ differs: 1 });
  });

  test('goes on after its worker is killed, and then runs as often as the configuration says', async () => {
    addUser('z', keysOf('stranger'));
    const held = holdSecondPage();
    const started = await start();
    await held.arrived;
    await dibs.stop('SIGKILL');
    held.release();
    await dibs.configure(configWith(`sync: { every: '1h' }`));
    dibs = { ...dibs, ...(await dibs.serve()) };
    expect(await endOf(started)).toMatchObject({ status: 'finished', listed: 26, found: { stranger: 1 } });

    addUser('y', keysOf('another'));
    await dibs.sql(`UPDATE comparisons SET created_at = created_at - interval '1h'`);
    await until(async () =>
      (await dibs.get('/metrics')).body.includes(
        'dibs_sync_findings{provisioner="login",situation="stranger"} 2',
      ),
    );
    expect((await dibs.all('/v1/provisioners'))[0].lastSync).toMatchObject({
      found: { stranger: 2 },
      repaired: {},
    });
  }, 150_000);
});
