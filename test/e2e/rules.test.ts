import { randomInt } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { startDibs } from '../support/dibs.ts';
import { errorsOf, times } from '../support/http.ts';

const config = `export default {
  keys: {
    email: { kind: 'email' },
    username: { kind: 'username' },
    handle: { kind: 'username', reservedNames: false },
    nick: { kind: 'username', likeness: 'strict', length: { min: 3, max: 8 } },
    contact: { kind: 'email', plusTags: 'everywhere' },
    sub: { kind: 'exact', scoped: true },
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
      const allowed = plain && !(keys.username?.startsWith('staffer') && !keys.email?.endsWith('@staff.example'));
      return allowed ? [] : [{ field: 'keys.username', code: 'house_rule', message: 'No.' }];
    },
    { field: 'keys.nick', notIn: 'banned', match: 'similar' },
    { field: 'keys.contact', notIn: 'banned', match: 'similar' },
    { field: 'keys.contact.domain', notIn: 'disposable' },
    { field: 'keys.contact.domain', notIn: 'brands', match: 'similar' },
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
    stafferless: 'house_rule',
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

describe('a list of look-alikes or domains', () => {
  const ban = (list, entry) => dibs.put(`/v1/lists/${list}/entries/${encodeURIComponent(entry)}`);
  const refused = async (type, values) => {
    const answers = await Promise.all(values.map((value) => check({ keys: { [type]: value } })));
    return values.filter((_, index) => errorsOf(answers[index]).includes(`keys.${type} not_allowed`));
  };

  test('catches the disguises and aliases of an entry', async () => {
    await Promise.all([ban('banned', 'troll'), ban('banned', 'Troll+1@example.com')]);
    const nicks = ['TROLL', 'tr0ll', 'tro.11'];
    expect(await refused('nick', [...nicks, 'trolls'])).toEqual(nicks);
    expect(await refused('username', ['troll', 'tro11'])).toEqual(['troll']);
    const addresses = ['troll@example.com', 'troll+2@example.com'];
    expect(await refused('contact', [...addresses, 'troll@example.org'])).toEqual(addresses);
  });

  test('catches a domain and its subdomains, however the entry is written', async () => {
    for (const entry of ['Trash.example', '*.müll.example', '@junk.example', '?'])
      await ban('disposable', entry);
    await ban('brands', 'paypal.example');
    const caught = [
      'a@trash.example',
      'a@x.y.TRASH.example',
      'a@xn--mll-hoa.example',
      'a@junk.example',
      'a@mail.paypa1.example',
    ];
    const spared = ['a@notrash.example', 'a@trash.example.org', 'trash.example@example.org'];
    expect(await refused('contact', [...caught, ...spared])).toEqual(caught);
  });

  test('is read whole when it is long, and each of many edits at once takes effect', async () => {
    const add = (values) => dibs.post('/v1/lists/disposable/entries', { values });
    const answers = await times(6, async (batch) => {
      await add(Array.from({ length: 2000 }, (_, n) => `z${batch}-${n}.example`));
      return refused('contact', [`a@z${batch}-999.example`, `a@z${batch}-2000.example`]);
    });
    expect(answers).toEqual(answers.map((_, batch) => [`a@z${batch}-999.example`]));

    expect((await add(['half.example', ' '])).status).toBe(400);
    expect(await refused('contact', ['a@half.example'])).toEqual([]);
  });

  test('lets an owner respell what it has, but not into a disguise or another address', async () => {
    const { id } = await dibs.register({ nick: 'kail', contact: 'a@late.example' });
    await Promise.all([ban('banned', 'kall'), ban('disposable', 'late.example')]);
    const change = async (keys) => errorsOf(await check({ keys, accountId: id }));
    expect(await change({ nick: 'Kail', contact: 'A@late.example' })).toEqual([]);
    expect(await change({ nick: 'kaIl' })).toEqual(['keys.nick not_allowed']);
    expect(await change({ contact: 'b@late.example' })).toEqual(['keys.contact not_allowed']);
  });
});

describe("a key's shape", () => {
  test('binds new claims, and not an owner who was imported with it', async () => {
    expect(errorsOf(await create({ username: '..', nick: 'x' }))).toEqual([
      'keys.nick invalid',
      'keys.username invalid',
    ]);
    await writeFile(join(dibs.dir, 'old.csv'), 'id,username,nick\nold,..,_x\n');
    await dibs.cli('import', 'old.csv');

    expect((await dibs.all('/v1/accounts?type=username&value=..')).map(({ id }) => id)).toEqual(['old']);
    const keys = { username: '..', nick: '_X', email: 'old@example.com' };
    expect((await dibs.patch('/v1/accounts/old', { keys })).status).toBe(200);
    expect((await dibs.delete('/v1/accounts/old')).status).toBe(204);
  });

  test('may be the longest exact key, in the longest scope', async () => {
    const longest = () =>
      Array.from({ length: 255 }, () => String.fromCodePoint(0x20000 + randomInt(40_000))).join('');
    expect((await dibs.post('/v1/accounts', { keys: { sub: longest() }, scope: longest() })).status).toBe(
      201,
    );
  });

  test('holds for suggestions, as do the strict likeness and the lists', async () => {
    await dibs.register({ nick: 'john-doe' });
    await dibs.register({ nick: 'j0hndoe2' });
    await dibs.put('/v1/lists/banned/entries/john.doe3');
    const answer = await check({ keys: { nick: 'johndoe' } });
    expect(errorsOf(answer)).toEqual(['keys.nick similar']);
    expect(answer.body.suggestions.nick).toHaveLength(3);
    expect((await create({ nick: answer.body.suggestions.nick[0] })).status).toBe(201);
    for (const nick of answer.body.suggestions.nick) expect(nick).toMatch(/^(?!johndoe[23]).{3,8}$/);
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

test('an answer lists no more than 50 errors', async () => {
  const secrets = Object.fromEntries(Array.from({ length: 5000 }, (_, at) => [at, 'x']));
  const { status, body } = await dibs.post('/v1/accounts', { keys: { username: 'hoarder' }, secrets });
  expect([status, body.errors.length]).toEqual([400, 50]);
});
