import { startDibs } from '../support/dibs.ts';
import { errorsOf } from '../support/http.ts';
import { until } from '../support/until.ts';

const keys = {
  email: { kind: 'email' },
  username: { kind: 'username' },
  brief: { kind: 'username', retain: '1s' },
  serial: { kind: 'exact', retain: 'forever' },
  product: { kind: 'name', scoped: true, public: true, similar: 'refuse' },
  person: { kind: 'composite', parts: { name: 'name', born: 'exact' } },
};

let dibs;
// Cleanup never runs here: nothing may depend on it.
beforeAll(async () => (dibs = await startDibs({ config: { keys, cleanup: { every: '50y' } } })));
afterAll(() => dibs.close());

const create = (keys, rest, headers) => dibs.post('/v1/accounts', { keys, ...rest }, headers);
const change = ({ id }, keys, headers) => dibs.patch(`/v1/accounts/${id}`, { keys }, headers);
const close = ({ id }, headers) => dibs.delete(`/v1/accounts/${id}`, headers);
const erase = ({ id }) => dibs.delete(`/v1/accounts/${id}?erase=true`);
const read = ({ id }) => dibs.get(`/v1/accounts/${id}`);

describe('changing', () => {
  test('sets, adds and removes keys in one step, and frees those with no retention', async () => {
    const account = await dibs.register(
      { email: 'old@example.com', serial: 'S-1' },
      { data: { kept: true } },
    );
    const changed = await change(account, { email: 'new@example.com', username: 'added', serial: null });

    expect(changed).toMatchObject({ status: 200, headers: { etag: '"2"' }, body: { data: { kept: true } } });
    expect(Object.keys(changed.body.keys)).toEqual(['email', 'username']);
    expect((await read(account)).body).toEqual(changed.body);
    expect(await dibs.owner('email', 'old@example.com')).toBeUndefined();
    expect((await create({ email: 'old@example.com' })).status).toBe(201);
  });

  test('replaces data whole', async () => {
    const account = await dibs.register({ username: 'with.data' }, { data: { a: 1, b: 2 } });
    await dibs.patch(`/v1/accounts/${account.id}`, { data: { b: 3 } });
    expect((await read(account)).body.data).toEqual({ b: 3 });
  });

  test('leaves the account as it was when one key is refused', async () => {
    await dibs.register({ email: 'wanted@example.com' });
    const account = await dibs.register({ username: 'steady', email: 'steady@example.com' });
    expect(errorsOf(await change(account, { username: 'restless', email: 'wanted@example.com' }))).toEqual([
      'keys.email taken',
    ]);
    expect((await read(account)).body).toEqual(account);
    expect(await dibs.isFree({ username: 'restless' })).toBe(true);
  });

  test('will not remove the last key, or one of a type that does not exist', async () => {
    const account = await dibs.register({ username: 'only' });
    expect(errorsOf(await change(account, { username: null }))).toEqual(['keys invalid']);
    expect(errorsOf(await change(account, { usrname: null }))).toEqual(['keys.usrname unknown_type']);
  });

  test("to one's own key succeeds, in any letter case", async () => {
    const account = await dibs.register({ username: 'tomas' });
    expect((await change(account, { username: 'tomas' })).status).toBe(200);
    expect((await change(account, { username: 'Tomas' })).status).toBe(200);
    expect((await dibs.owner('username', 'tomas')).keys.username.value).toBe('Tomas');
  });

  test('only the letter case is refused if that makes a look-alike', async () => {
    await dibs.register({ username: 'lan' });
    const account = await dibs.register({ username: 'ian' });
    expect(errorsOf(await change(account, { username: 'Ian' }))).toEqual(['keys.username similar']);
  });

  test('the letter case drops the look-alikes of the old spelling', async () => {
    const account = await dibs.register({ username: 'Ivo' });
    expect(await dibs.isFree({ username: 'lvo' })).toBe(false);
    await change(account, { username: 'ivo' });
    expect(await dibs.isFree({ username: 'lvo' })).toBe(true);
  });

  test('honours If-Match', async () => {
    const account = await dibs.register({ username: 'matched' });
    const status = async (tag) => (await change(account, {}, { 'If-Match': tag })).status;
    expect([await status('"2"'), await status('W/"1"'), await status('junk')]).toEqual([412, 412, 412]);
    expect([await status('"7", "1"'), await status('*')]).toEqual([200, 200]);
    expect((await close(account, { 'If-Match': '"1"' })).body.code).toBe('precondition_failed');
  });
});

describe('a key that was given up', () => {
  test('is refused to others, look-alikes too, and its former owner may take it back', async () => {
    const account = await dibs.register({ username: 'paolo' });
    await change(account, { username: 'paolo.b' });
    expect(errorsOf(await create({ username: 'paolo' }))).toEqual(['keys.username retained']);
    expect(errorsOf(await create({ username: 'pao1o' }))).toEqual(['keys.username similar']);
    expect(await dibs.owner('username', 'paolo')).toBeUndefined();

    expect((await change(account, { username: 'paolo' })).status).toBe(200);
    expect(errorsOf(await create({ username: 'paolo.b' }))).toEqual(['keys.username retained']);
  });

  test('is retained only if it is among the latest three', async () => {
    const names = ['hoard.a', 'hoard.b', 'hoard.c', 'hoard.d', 'hoard.e', 'hoard.f'];
    const account = await dibs.register({ username: names[0] });
    for (const username of names.slice(1)) await change(account, { username });
    const free = () => Promise.all(names.map((username) => dibs.isFree({ username })));
    expect(await free()).toEqual([true, true, false, false, false, false]);
    await close(account);
    expect(await free()).toEqual([true, true, true, false, false, false]);
  });

  test('blocks nothing once its retention has expired', async () => {
    await close(await dibs.register({ brief: 'fleeting' }));
    await close(await dibs.register({ brief: 'glimpse' }));
    await until(() => dibs.isFree({ brief: 'glimpse' }));
    expect((await create({ brief: 'fleeting' })).status).toBe(201);
    expect((await create({ brief: 'g1impse' })).status).toBe(201);
  });

  test('can be retained for ever', async () => {
    await close(await dibs.register({ serial: 'S-2' }));
    expect(errorsOf(await create({ serial: 'S-2' }))).toEqual(['keys.serial retained']);
    expect((await dibs.cli('inspect', 'serial', 'S-2')).stdout).toMatch(
      /is retained by account .*, for ever/,
    );
  });
});

describe('closing', () => {
  test('hides the account, retains its keys by type, and retires its id', async () => {
    const account = await dibs.register(
      { username: 'leaving', email: 'leaving@example.com' },
      { id: 'left' },
    );
    expect((await close(account, { 'Idempotency-Key': 'close' })).status).toBe(204);

    expect((await close(account, { 'Idempotency-Key': 'close' })).status).toBe(204);
    for (const answer of [await read(account), await close(account), await change(account, {})]) {
      expect(answer.status).toBe(404);
    }
    expect((await dibs.all('/v1/accounts')).map(({ id }) => id)).not.toContain('left');
    expect(
      errorsOf(await create({ username: 'leaving', email: 'leaving@example.com' }, { id: 'left' })),
    ).toEqual(['id taken', 'keys.username retained']);
  });
});

describe('erasing', () => {
  test.each(['open', 'closed'])('an %s account leaves none of its values in the database', async (state) => {
    const secret = `secret${state}`;
    const first = { username: `${secret}.a`, email: `${secret}@example.com`, product: secret };
    const { id: reservation } = await dibs.reserve(first, { scope: secret });
    const repeat = () =>
      create(first, { reservation, scope: secret, data: { secret } }, { 'Idempotency-Key': secret });
    const account = (await repeat()).body;
    await change(account, { username: `${secret}.b`, person: { name: secret, born: '1990' } });
    if (state === 'closed') await close(account);
    expect(await dibs.rowsWith(secret)).not.toEqual([]);

    expect((await erase(account)).status).toBe(204);
    expect(await dibs.rowsWith(secret)).toEqual([]);
    expect(await repeat()).toMatchObject({ status: 410, body: { code: 'gone' } });
    expect((await erase(account)).status).toBe(204);
    for (const username of [`${secret}.a`, `${secret}.b`])
      expect((await create({ username })).status).toBe(201);
    expect(errorsOf(await create({ username: 'heir' }, { id: account.id }))).toEqual(['id taken']);
  });

  test.each([
    ['a change', (account) => change(account, { product: 'Another' })],
    ['a closure', (account) => close(account)],
  ])('leaves no trace of a key that %s had freed', async (_, giveUp) => {
    const [product, scope] = ['bygone', crypto.randomUUID()];
    const { id: reservation } = await dibs.reserve({ product }, { scope });
    const account = await dibs.register({ brief: scope.slice(0, 8), product }, { scope, reservation });
    await giveUp(account);
    expect((await erase(account)).status).toBe(204);
    expect(await dibs.rowsWith(product)).toEqual([]);
  });

  test('an account that never existed is not found', async () => {
    expect((await erase({ id: 'never' })).status).toBe(404);
  });
});

describe('a scoped key', () => {
  test('is unique within its scope alone, while the other keys of the account are unique everywhere', async () => {
    const lamp = await dibs.register({ product: 'Lamp', serial: 'L-1' }, { scope: 'lighting' });
    expect((await create({ product: 'Lamp' }, { scope: 'antiques' })).status).toBe(201);
    expect((await create({ product: 'Larnp' }, { scope: 'garden' })).status).toBe(201);

    expect(errorsOf(await create({ product: 'LAMP' }, { scope: ' lighting' }))).toEqual([
      'keys.product taken',
    ]);
    expect(errorsOf(await create({ product: 'Larnp' }, { scope: 'lighting' }))).toEqual([
      'keys.product similar',
    ]);
    expect(errorsOf(await create({ serial: 'L-1' }, { scope: 'garden' }))).toEqual(['keys.serial taken']);
    expect(await dibs.owner('product', 'lamp', 'lighting')).toEqual(lamp);
  });

  test('needs a scope, in a create, a change and a look-up', async () => {
    const account = await dibs.register({ username: 'unscoped' });
    const lookUp = await dibs.get('/v1/accounts?type=product&value=Desk');
    for (const answer of [
      await create({ product: 'Desk' }),
      await change(account, { product: 'Desk' }),
      lookUp,
    ]) {
      expect(errorsOf(answer)).toEqual(['keys.product scope_required']);
    }
  });
});

test('a composite key is unique as a whole', async () => {
  const account = await dibs.register({ person: { name: 'Ada King', born: '1815' } });
  expect(account.keys.person.value).toEqual({ name: 'Ada King', born: '1815' });
  expect(errorsOf(await create({ person: { born: '1815', name: 'ada  king' } }))).toEqual([
    'keys.person taken',
  ]);
  expect((await create({ person: { name: 'Ada King', born: '1816' } })).status).toBe(201);
  expect(errorsOf(await create({ person: { name: 'Ada King' } }))).toEqual(['keys.person invalid']);
  expect(await dibs.owner('person', '{"born":"1815","name":"ADA KING"}')).toEqual(account);
});

describe('a reservation', () => {
  const path = ({ id }) => `/v1/reservations/${id}`;
  const expired = (reservation) => until(async () => (await dibs.get(path(reservation))).status === 404);

  test('holds its keys and their look-alikes against everyone else', async () => {
    const reservation = await dibs.reserve({ username: 'Held', email: 'held@example.com' });
    expect((await dibs.get(path(reservation))).body).toEqual(reservation);
    expect(reservation.keys.username).toEqual({ value: 'Held', normalized: 'held' });
    expect(Date.parse(reservation.expiresAt) - Date.now()).toBeGreaterThan(500_000);

    const refused = await create({ username: 'he1d', email: 'held@example.com' });
    expect(errorsOf(refused)).toEqual(['keys.email pending', 'keys.username pending']);
    expect(refused.headers['retry-after']).toBe('1');
    expect((await dibs.post('/v1/reservations', { keys: { username: 'held' } })).status).toBe(409);
  });

  test('cannot give its key to one account and a look-alike to another', async () => {
    const { id: reservation } = await dibs.reserve({ username: 'double' });
    expect(errorsOf(await create({ username: 'doub1e' }, { reservation }))).toEqual([
      'keys.username pending',
    ]);
    expect((await create({ username: 'double' }, { reservation })).status).toBe(201);
  });

  test('is used up by a create and a change, key by key', async () => {
    const reservation = await dibs.reserve({ username: 'stepwise', email: 'stepwise@example.com' });
    const { id } = await dibs.register({ username: 'stepwise' }, { reservation: reservation.id });
    expect(Object.keys((await dibs.get(path(reservation))).body.keys)).toEqual(['email']);

    const body = { keys: { email: 'stepwise@example.com' }, reservation: reservation.id.toUpperCase() };
    expect((await dibs.patch(`/v1/accounts/${id}`, body)).status).toBe(200);
    expect((await dibs.get(path(reservation))).status).toBe(404);
  });

  test('frees its keys when released, keeps no values, and still answers a repeat the same', async () => {
    const reserve = () =>
      dibs.post('/v1/reservations', { keys: { email: 'Dropped@example.com' } }, { 'Idempotency-Key': 'r' });
    const release = () => dibs.delete(path(reservation), { 'Idempotency-Key': 'release' });
    const reservation = (await reserve()).body;
    expect([(await release()).status, (await release()).status]).toEqual([204, 204]);

    expect((await dibs.delete(path(reservation))).status).toBe(404);
    expect(await dibs.rowsWith(/dropped/i)).toEqual([]);
    expect(await reserve()).toMatchObject({ status: 201, body: reservation });
    expect(await dibs.isFree({ email: 'dropped@example.com' })).toBe(true);
  });

  test('outlasts its first expiry once extended', async () => {
    const reservation = await dibs.reserve({ username: 'extended' }, { ttlSeconds: 3 });
    const extended = await dibs.patch(path(reservation), { ttlSeconds: 3600 });
    expect(extended).toMatchObject({ status: 200, body: { keys: reservation.keys } });

    await until(async () => (await dibs.sql('SELECT now() > $1 AS past', [reservation.expiresAt]))[0].past);
    expect((await dibs.get(path(reservation))).body).toEqual(extended.body);
    expect(await dibs.isFree({ username: 'extended' })).toBe(false);
  });

  test('blocks nothing once expired, and then serves its holder only if the keys are still free', async () => {
    const lost = await dibs.reserve({ username: 'lapsed' }, { ttlSeconds: 1 });
    const lucky = await dibs.reserve({ username: 'lucky' }, { ttlSeconds: 1 });
    await expired(lucky);
    expect((await dibs.patch(path(lost), { ttlSeconds: 60 })).status).toBe(404);

    expect((await create({ username: 'lapsed' })).status).toBe(201);
    expect(errorsOf(await create({ username: 'lapsed' }, { reservation: lost.id }))).toEqual([
      'keys.username taken',
    ]);
    expect((await create({ username: 'lucky' }, { reservation: lucky.id })).status).toBe(201);
  });

  test.each([0, 1.5, '60', 1e9])('cannot last %p seconds', async (ttlSeconds) => {
    const refused = await dibs.post('/v1/reservations', { keys: { username: 'timeless' }, ttlSeconds });
    expect(errorsOf(refused)).toEqual(['ttlSeconds invalid']);
  });
});
