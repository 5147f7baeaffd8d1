import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { createHome, startDibs } from '../support/dibs.ts';
import { errorsOf } from '../support/http.ts';

const apart = {
  email: { kind: 'email', upTo: 3 },
  username: { kind: 'username' },
  org: { kind: 'username', sharesWith: null },
  badge: { kind: 'exact', retain: 'forever' },
};
const shared = { ...apart, org: { sharesWith: 'username' }, badge: { kind: 'name', retain: 'forever' } };

const configFor = (keys) => ({ keys, cleanup: { every: '365d' } });

let dibs, api;
beforeAll(async () => (dibs = await startDibs({ config: configFor(shared) })));
beforeEach(async () => {
  api = dibs;
  await dibs.clear();
});
afterAll(() => dibs.close());

async function command(home, ...args) {
  const { code, stdout, stderr } = await home.cli(...args, '--json');
  return { code, stderr, ...(stdout && JSON.parse(stdout)) };
}
async function importFile(home, file, ...args) {
  await writeFile(join(home.dir, 'file'), file);
  return command(home, 'import', 'file', ...args);
}
const emailsOf = async (id) => {
  const { others = [], ...primary } = (await api.get(`/v1/accounts/${id}`)).body.keys.email;
  return [primary, ...others].map(({ value, verified }) => value + (verified ? '✓' : ''));
};
const cases = async () =>
  (await api.all('/v1/duplicates')).map((one) => `${one.type} ${one.accountId} ${one.similarTo}`);
const formerOwners = async (type, value) =>
  (await api.get(`/v1/keys?type=${type}&value=${value}`)).body.history.map(({ accountId }) => accountId);

const SEVERAL = [
  'id,primary_email_address,verified_email_addresses',
  'a,a@example.org,a.b@gmail.com|a@example.net',
  `b,a@example.org,ab@gmail.com|b@example.org`,
  'c,c@example.org,c1@example.org|c2@example.org|c3@example.org',
].join('\n');

test('an import gives an account several keys of a type, each with its own flag', async () => {
  expect(await importFile(dibs, SEVERAL, '--partial')).toMatchObject({
    ...{ imported: 3, partial: 2, keys: { email: 8 }, similar: 1 },
    stderr: expect.stringContaining('"c3@example.org": An account can have at most 3'),
  });
  expect(await emailsOf('a')).toEqual(['a@example.org', 'a.b@gmail.com✓', 'a@example.net✓']);
  expect(await emailsOf('b')).toEqual(['ab@gmail.com✓', 'b@example.org✓']);

  await importFile(dibs, SEVERAL.replace('b,a@', 'b,mended@'), '--partial');
  expect(await emailsOf('b')).toEqual(['ab@gmail.com✓', 'b@example.org✓', 'mended@example.org']);
});

test('a duplicate case lapses with the similar key, and not with another of its type', async () => {
  await importFile(dibs, SEVERAL, '--partial');
  await api.patch('/v1/accounts/a', { keys: { email: ['a.b@gmail.com', 'a@example.org'] } });
  expect(await cases()).toEqual(['email b a']);
  await api.patch('/v1/accounts/a', { keys: { email: ['a@example.org'] } });
  expect(await cases()).toEqual([]);
});

test('an import keeps to a shared set, and marks look-alikes across its types', async () => {
  await api.register({ username: 'acme' }, { id: 'person' });
  await api.register({ org: 'Globex' }, { id: 'firm' });
  const file = 'id,username,org\nd,globex,\ne,twice,twice\nf,g1obex,\ng,,Hooli\nperson,,acme\n';
  expect(await importFile(dibs, file)).toMatchObject({
    imported: 2,
    rejected: 3,
    keys: { org: 1, username: 1 },
  });
  expect(await cases()).toEqual(['username f firm']);
});

test.each(['jsonl', 'csv'])('an export as %s keeps types, order and flags', async (format) => {
  await importFile(dibs, SEVERAL, '--partial');
  await api.patch('/v1/accounts/b', {
    keys: { email: ['b@example.org', 'mended@example.org', 'ab@gmail.com'] },
  });
  await api.register({ username: 'acme', badge: 'Silver' });
  await api.register({ org: 'Globex' });
  const other = await createHome({ config: { keys: shared } });
  const keysIn = async (home) => (await home.exported()).map(({ keys }) => keys);
  try {
    expect((await importFile(other, (await dibs.cli('export', '--format', format)).stdout)).code).toBe(0);
    expect(await keysIn(other)).toEqual(await keysIn(dibs));
  } finally {
    await other.close();
  }
});

describe('a rekey', () => {
  let home;
  beforeEach(async () => (home = await createHome({ config: configFor(apart) })));
  afterEach(() => home.close());

  test('makes types share a set, but reports collisions first, and keeps the history', async () => {
    const first = (api = await home.serve());
    await api.register({ username: 'acme', badge: 'Gold' }, { id: 'person' });
    await api.register({ org: 'ACME' }, { id: 'firm' });
    await home.configure(configFor(shared));
    expect(await command(home, 'rekey')).toMatchObject({
      code: 1,
      collisions: [
        { type: 'username', normalized: 'acme', holders: [{ type: 'username' }, { type: 'org' }] },
      ],
    });

    await api.patch('/v1/accounts/firm', { keys: { org: 'Globex' } });
    await api.patch('/v1/accounts/person', { keys: { badge: 'Silver' } });
    await api.register({ org: 'Initech' }, { id: 'gone' });
    await api.delete('/v1/accounts/gone?retainSeconds=0');
    expect(await command(home, 'rekey')).toMatchObject({
      switched: true,
      endedRetentions: [{ type: 'org', value: 'ACME' }],
    });
    await first.stop();
    api = await home.serve('api');

    expect(errorsOf(await api.post('/v1/checks', { keys: { username: 'globex' } }))).toEqual([
      'keys.username taken',
    ]);
    expect((await api.get('/v1/accounts/firm')).body.keys).toMatchObject({ org: { value: 'Globex' } });
    expect([await formerOwners('username', 'initech'), await formerOwners('badge', 'GOLD')]).toEqual([
      ['gone'],
      ['person'],
    ]);
  });

  test('parts the types again, and keeps the order of several keys', async () => {
    await home.configure(configFor(shared));
    await importFile(home, 'id,username,org\nfirm,,Globex\nf,g1obex,\n');
    await importFile(home, `${SEVERAL.split('\n')[0]}\nb,z@example.org,ab@gmail.com|b@example.org`);
    api = await home.serve('api');
    expect(await cases()).toEqual(['username f firm']);
    await home.configure({
      keys: { ...shared, org: apart.org, email: { ...apart.email, plusTags: 'everywhere' } },
    });
    expect(await command(home, 'rekey')).toMatchObject({ switched: true, types: ['email', 'org'] });

    expect(await emailsOf('b')).toEqual(['z@example.org', 'ab@gmail.com✓', 'b@example.org✓']);
    expect(await cases()).toEqual([]);
    expect(await home.sql(`SELECT type, slot FROM claims WHERE key = 'globex'`)).toEqual([
      { type: 'org', slot: null },
    ]);
  });
});
