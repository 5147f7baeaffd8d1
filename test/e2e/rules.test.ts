import { startDibs } from '../support/dibs.ts';
import { errorsOf } from '../support/http.ts';

const config = `export default {
  keys: {
    email: { kind: 'email' },
    username: { kind: 'username' },
    handle: { kind: 'username', reservedNames: false },
  },
  limits: { ruleTimeout: '1s' },
  rules: [
    { field: 'data.address.city', in: 'cities' },
    { field: 'keys.username', notIn: 'banned' },
    async ({ data }) => (data?.age < 18 ? [{ field: 'data.age', code: 'too_young', message: 'Come back later.' }] : []),
    ({ keys, normalized, data }) => {
      if (keys.username === 'throws') throw new Error('Cannot judge ' + keys.email);
      if (keys.username === 'hangs') return new Promise(() => {});
      if (keys.username === 'shrugs') return undefined;
      if (data) data.tampered = true;
      const plain = !normalized.username?.startsWith('plain') || /^[a-z]+\\d*$/.test(normalized.username);
      const allowed = plain && !(keys.username === 'staffer' && !keys.email?.endsWith('@staff.example'));
      return allowed ? [] : [{ field: 'keys.username', code: 'house_rule', message: 'No.' }];
    },
  ],
}`;

let dibs;
beforeAll(async () => {
  dibs = await startDibs({ config });
  for (const entry of ['cities/entries/LIS', 'cities/entries/351', 'banned/entries/Spammer']) {
    await dibs.put(`/v1/lists/${entry}`);
  }
});
afterAll(() => dibs.close());

const create = (keys, data) => dibs.post('/v1/accounts', { keys, data });
const check = (body) => dibs.post('/v1/checks', body);
const living = (city) => ({ address: { city } });

test('one answer reports every broken rule, and a check reports the same', async () => {
  await dibs.register({ email: 'taken@example.com' });
  const body = {
    keys: { username: 'ＳＰＡＭＭＥＲ', email: 'taken@example.com' },
    data: { age: 9, ...living('ATL') },
  };
  const refused = await dibs.post('/v1/accounts', body);

  expect(refused.status).toBe(422);
  expect(errorsOf(refused)).toEqual([
    'data.address.city not_listed',
    'data.age too_young',
    'keys.email taken',
    'keys.username not_allowed',
  ]);
  expect((await check(body)).body).toMatchObject({ ok: false, errors: refused.body.errors });
});

test('reserved names and their look-alikes are refused, unless that is turned off', async () => {
  for (const username of ['Admin', 'adrnin']) {
    expect(errorsOf(await create({ username }))).toEqual(['keys.username not_allowed']);
  }
  expect((await create({ handle: 'admin' })).status).toBe(201);
});

test('rules apply to changes and reservations', async () => {
  const { id } = await dibs.register({ username: 'lawful' });
  for (const [username, code] of Object.entries({
    spammer: 'not_allowed',
    root: 'not_allowed',
    staffer: 'house_rule',
  })) {
    const keys = { username };
    expect(errorsOf(await dibs.patch(`/v1/accounts/${id}`, { keys }))).toEqual([`keys.username ${code}`]);
    expect(errorsOf(await dibs.post('/v1/reservations', { keys }))).toEqual([`keys.username ${code}`]);
  }
});

describe('a list', () => {
  test('is compared exactly for data, and only when the field is given', async () => {
    const errors = async (data) => errorsOf(await check({ keys: { username: 'resident' }, data }));
    for (const data of [living('LIS'), living(351), living(null), {}]) expect(await errors(data)).toEqual([]);
    expect(await errors(living('lis'))).toEqual(['data.address.city not_listed']);
    expect(await errors(living(['LIS']))).toEqual(['data.address.city invalid']);
  });

  test('takes effect at once, and spares the fields that a change leaves alone', async () => {
    await dibs.put('/v1/lists/cities/entries/OPO');
    const { id } = await dibs.register({ username: 'settled' }, { data: living('OPO') });
    await dibs.delete('/v1/lists/cities/entries/OPO');
    await dibs.put('/v1/lists/banned/entries/settled');

    expect(errorsOf(await create({ username: 'newcomer' }, living('OPO')))).toEqual([
      'data.address.city not_listed',
    ]);
    const change = { keys: { username: 'Settled' }, data: { ...living('OPO'), age: 40 } };
    expect((await dibs.patch(`/v1/accounts/${id}`, change)).status).toBe(200);
  });

  test('keeps its entries as typed, once each', async () => {
    const entries = ["'; DROP TABLE lists; --", 'São Paulo', 'a/b'];
    for (const entry of [...entries, 'a/b']) {
      expect((await dibs.put(`/v1/lists/odd/entries/${encodeURIComponent(entry)}`)).status).toBe(204);
    }
    expect(await dibs.all('/v1/lists/odd/entries?limit=2')).toEqual(entries.map((value) => ({ value })));
  });

  test('is not edited again by a repeat', async () => {
    const add = () => dibs.put('/v1/lists/once/entries/x', undefined, { 'Idempotency-Key': 'add' });
    await add();
    await dibs.delete('/v1/lists/once/entries/x');
    expect((await add()).status).toBe(204);
    expect(await dibs.all('/v1/lists/once/entries')).toEqual([]);
  });
});

describe('a custom rule', () => {
  test('sees the account as it would be, and cannot alter it', async () => {
    const { id } = await dibs.register({ email: 'a@staff.example' }, { data: { age: 30 } });
    const renamed = await dibs.patch(`/v1/accounts/${id}`, { keys: { username: 'staffer' } });
    expect(renamed.body.data).toEqual({ age: 30 });
    const moved = await dibs.patch(`/v1/accounts/${id}`, { keys: { email: 'a@example.com' } });
    expect(errorsOf(moved)).toEqual(['keys.username house_rule']);
  });

  test.each(['throws', 'hangs', 'shrugs'])('that %s gives 503, never a pass', async (username) => {
    const keys = { username, email: 'private@example.com' };
    const answers = await Promise.all(
      ['accounts', 'reservations', 'checks'].map((to) => dibs.post(`/v1/${to}`, { keys })),
    );
    for (const answer of answers)
      expect(answer).toMatchObject({ status: 503, headers: { 'retry-after': '1' } });
    expect(await dibs.rowsWith('private@')).toEqual([]);
    await dibs.printed(/The custom rule rules\.3 failed/);
    expect(dibs.output.stdout).not.toContain('private@');
  });
});

describe('a check', () => {
  test('normalizes, and records no operation', async () => {
    expect((await check({ keys: { username: 'Fresh', email: 'Fresh@Example.com' } })).body).toEqual({
      ok: true,
      errors: [],
      normalized: { username: 'fresh', email: 'fresh@example.com' },
      suggestions: {},
    });
    expect(await dibs.rowsWith('fresh')).toEqual([]);
  });

  test("accepts an account's own keys for that account", async () => {
    const { id } = await dibs.register({ username: 'mine' });
    expect(await dibs.isFree({ username: 'MINE' }, { accountId: id })).toBe(true);
    expect(await dibs.isFree({ username: 'MINE' })).toBe(false);
    expect((await check({ keys: { username: 'mine' }, accountId: 'nobody' })).status).toBe(404);
  });

  test('suggests usernames that can really be registered, rules included', async () => {
    await dibs.register({ username: 'plain' });
    const suggest = async () => (await check({ keys: { username: 'plain' } })).body.suggestions.username;
    const first = await suggest();
    expect(first).toHaveLength(3);
    await dibs.register({ username: first[0] });
    await dibs.reserve({ username: first[1] });
    await dibs.put(`/v1/lists/banned/entries/${first[2]}`);

    const second = await suggest();
    expect(second.length).toBeGreaterThan(0);
    for (const username of second) expect((await create({ username })).status).toBe(201);
  });
});
