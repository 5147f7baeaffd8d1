import { DibsClient } from '../../libs/client/index.ts';
import { API_KEY, startDibs } from '../support/dibs.ts';
import { errorsOf } from '../support/http.ts';

let dibs, client;
beforeAll(async () => {
  const keys = {
    email: { kind: 'email', upTo: 3 },
    username: { kind: 'username' },
    org: { sharesWith: 'username' },
    site: { kind: 'domain' },
    seat: { kind: 'name', scoped: true },
    work: { kind: 'email', sharesWith: null },
    pet: { kind: 'composite', parts: { name: 'name' } },
  };
  const rules = [
    { field: 'keys.username', notIn: 'banned', match: 'similar' },
    { field: 'keys.email.domain', notIn: 'disposable' },
    { field: 'keys.site.domain', notIn: 'ours' },
    { field: 'keys.work.domain', in: 'employers' },
  ];
  dibs = await startDibs({ config: { keys, rules } });
  client = new DibsClient({ url: dibs.url, apiKey: API_KEY });
});
afterAll(() => dibs.close());

const create = (keys, rest) => dibs.post('/v1/accounts', { keys, ...rest });
const explain = (type, value) => client.keys.get({ type, value });
async function idsOf(query) {
  const ids = [];
  for await (const { id } of client.accounts.list({ limit: 1, ...query })) ids.push(id);
  return ids;
}

test("a scope's open accounts are listed, oldest first", async () => {
  const scopes = { s3: 'zoë', s0: 'zoé', s2: 'zoë', s4: 'zoë2', s1: 'zoë' };
  for (const [id, scope] of Object.entries(scopes)) await dibs.register({ seat: id }, { id, scope });
  await dibs.delete('/v1/accounts/s2');
  expect(await idsOf({ scope: ' zoe\u0308' })).toEqual(['s3', 's1']);
  expect(await idsOf({ scope: 'zoë', type: 'seat', prefix: 'S' })).toEqual(['s1', 's3']);
  expect(await client.accounts.list({ scope: 'nobody' }).page()).toEqual({ items: [], next: null });
});

test('a prefix finds each owner once, in any spelling, and is no pattern', async () => {
  const emails = { p1: ['pre.z@x.example', 'a@x.example'], p2: ['Pre.A@x.example', 'pre.zz@x.example'] };
  for (const [id, email] of Object.entries(emails)) await dibs.register({ email }, { id, scope: id });
  await dibs.register({ email: 'prf@x.example', username: 'Weißer' }, { id: 'p3' });
  await dibs.patch('/v1/accounts/p3', { keys: { username: 'renamed', org: 'weissbier' } });
  await dibs.reserve({ email: 'pre.held@x.example' });

  expect(await idsOf({ type: 'email', prefix: 'PRE' })).toEqual(['p2', 'p1']);
  expect(await idsOf({ type: 'email', prefix: 'pre.z' })).toEqual(['p1', 'p2']);
  expect(await idsOf({ type: 'email', prefix: 'pre', scope: 'p1' })).toEqual(['p1']);
  expect(await idsOf({ type: 'email', prefix: 'Pre.A@x.example' })).toEqual(['p2']);
  expect(await idsOf({ type: 'username', prefix: 'WEIß' })).toEqual(['p3']);
  for (const prefix of ['%', 'pr_', ' ']) expect(await idsOf({ type: 'email', prefix })).toEqual([]);
  expect(await idsOf({ type: 'username', prefix: 'weisser' })).toEqual([]);
});

test.each([
  ['prefix=a', 400, /its type and a prefix/],
  ['type=email&prefix=a&value=b', 400, /its type and a prefix/],
  ['type=email&prefix=', 400, /prefix/],
  ['type=email&prefix=%00', 400, /NUL/],
  ['type=email&prefix=a&after=%00', 400, /NUL/],
  ['scope=a&after=b', 400, /earlier page/],
  ['scope=', 422, /Enter a value/],
  ['type=nick&prefix=a', 422, /unknown_type/],
  ['type=seat&prefix=a', 422, /scope_required/],
  ['type=pet&prefix=a', 422, /no prefix/],
])('the look-up %s is refused', async (query, status, cause) => {
  const answer = await dibs.get(`/v1/accounts?${query}`);
  expect([answer.status, JSON.stringify(answer.body)]).toEqual([status, expect.stringMatching(cause)]);
});

test('a page of large accounts ends early, and the next goes on from there', async () => {
  await dibs.sql(
    `INSERT INTO accounts (id, scope, data)
     SELECT 'large' || n, 'large', json_build_object('note', repeat('x', 960000)) FROM generate_series(1, 12) n`,
  );
  const { items, next } = await client.accounts.list({ scope: 'large', limit: 1000 }).page();
  expect([items.length, next]).toEqual([5, expect.any(String)]);
  const large = (await idsOf({ limit: 1000 })).filter((id) => id.startsWith('large'));
  expect(large).toEqual(Array.from({ length: 12 }, (_, n) => `large${n + 1}`));
});

test('a page of operations ends early too, since their results hold accounts', async () => {
  await dibs.register({ username: 'bulky' }, { id: 'bulky', data: { note: 'x'.repeat(60_000) } });
  await dibs.sql(
    `INSERT INTO operations (id, kind, state, account_id, outcome, finished_at)
     SELECT gen_random_uuid(), kind, state, account_id, outcome, finished_at
     FROM operations, generate_series(1, 99) WHERE account_id = 'bulky'`,
  );
  const path = '/v1/operations?accountId=bulky&limit=1000';
  expect((await dibs.get(path)).body.items).toHaveLength(70);
  expect(new Set((await dibs.all(path)).map(({ id }) => id)).size).toBe(100);
});

test('a domain has one owner in all its spellings, and a list can ban its subdomains', async () => {
  const { id } = await dibs.register({ site: 'Bücher.Example.' });
  await client.lists.add('ours', 'app.example');
  const sites = ['xn--bcher-kva.example', 'bücher.examp1e', 'shop.App.example.'];
  const answers = await Promise.all(sites.map((site) => create({ site })));
  expect(answers.flatMap(errorsOf)).toEqual(
    ['taken', 'similar', 'not_allowed'].map((code) => `keys.site ${code}`),
  );
  expect((await dibs.owner('site', 'BÜCHER.example')).id).toBe(id);
  await dibs.temporal.workflow.getHandle('site:xn--bcher-kva.example').result();
});

test('a key that is not allowed says because of what, even while it has an owner', async () => {
  await Promise.all([client.lists.add('banned', 'Troll'), client.lists.add('disposable', '*.junk.example')]);
  const verdict = (...key) => explain(...key).then(({ refusal, because }) => [refusal, because]);
  const troll = { list: 'banned', entry: 'Troll' };
  expect(await verdict('org', 'Tro11')).toEqual(['not_allowed', troll]);
  expect(await verdict('username', 'ADMlN')).toEqual(['not_allowed', { reservedName: 'admin' }]);
  expect(await verdict('email', 'a@b.junk.example')).toEqual([
    'not_allowed',
    { list: 'disposable', entry: '*.junk.example' },
  ]);
  expect(await verdict('username', 'harmless')).toEqual([undefined, undefined]);

  await dibs.register({ username: 'troll' }, { override: ['not_allowed'] });
  expect(await verdict('username', 'troll')).toEqual(['taken', troll]);
  expect((await dibs.cli('inspect', 'username', 'troll')).stdout).toContain(
    'matches "Troll" in the list "banned"',
  );
});

test('not_listed sets an `in` rule aside, and no other', async () => {
  const work = 'a@freelance.example';
  expect(await explain('work', work)).toMatchObject({
    refusal: 'not_listed',
    because: { list: 'employers' },
  });
  expect(errorsOf(await create({ work }, { override: ['not_allowed'] }))).toEqual(['keys.work not_listed']);
  const override = ['not_listed'];
  expect(errorsOf(await create({ work, username: 'admin' }, { override }))).toEqual([
    'keys.username not_allowed',
  ]);

  const { id: accountId } = await dibs.register({ work }, { override });
  const { items } = await client.events
    .list({ accountId, type: ['account.created', 'account.closed'] })
    .page();
  expect(items).toMatchObject([{ data: { override } }]);
});
