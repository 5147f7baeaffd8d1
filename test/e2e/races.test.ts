import { createHome } from '../support/dibs.ts';
import { errorsOf, tally, times } from '../support/http.ts';
import { until } from '../support/until.ts';

// Two processes, so that the races reach Temporal and PostgreSQL and do not end in one process's queue.
let home, one, two;
beforeAll(async () => {
  const keys = { email: { kind: 'email', similar: 'refuse' }, username: { kind: 'username' } };
  home = await createHome({ config: { keys } });
  [one, two] = await Promise.all([home.serve(), home.serve()]);
});
afterAll(() => home.close());

const PATIENT = { Prefer: 'wait=60' };
const either = (n) => (n % 2 ? one : two);
const create = (n, body, headers) => either(n).post('/v1/accounts', body, { ...PATIENT, ...headers });

/** The nth mix of upper and lower case. */
const spelling = (text, n) =>
  [...text].map((letter, at) => ((n >> at) & 1 ? letter.toUpperCase() : letter)).join('');

afterEach(async () => {
  expect(await home.sql('SELECT key FROM claims WHERE operation_id IS NOT NULL')).toEqual([]);
  expect(await one.all('/v1/operations?status=pending')).toEqual([]);
});

test('200 spellings of one email give one account and 199 conflicts', async () => {
  const answers = await times(200, (n) =>
    create(n, { keys: { email: spelling('contested@example.com', n) } }),
  );
  expect(tally(answers)).toEqual({ 201: 1, 409: 199 });
  expect(await one.owner('email', 'contested@example.com')).toEqual(
    answers.find((a) => a.status === 201).body,
  );
});

test('500 racers on one process cost one workflow', async () => {
  const answers = await times(500, () => create(1, { keys: { username: 'crowd' } }));
  expect(tally(answers)).toEqual({ 201: 1, 409: 499 });
  const [{ count }] = await home.sql(
    `SELECT count(*)::int FROM operations WHERE workflow_id = 'username:crowd'`,
  );
  expect(count).toBeLessThanOrEqual(3);
});

test('losers of a race for a further key leave their first key free', async () => {
  const answers = await times(20, (n) =>
    create(n, { keys: { username: `loser${n}x`, email: 'prize@example.com' } }),
  );
  expect(tally(answers)).toEqual({ 201: 1, 409: 19 });
  const free = await times(20, (n) => one.isFree({ username: `loser${n}x` }));
  expect(free).toEqual(answers.map(({ status }) => status === 409));
});

test('crossing pairs of keys neither deadlock nor all lose', async () => {
  await times(5, async (round) => {
    const pairs = ['ax', 'ay', 'by', 'bx'].map(([name, mailbox]) => ({
      username: `cross${round}${name}`,
      email: `cross${round}${mailbox}@example.com`,
    }));
    const answers = await times(4, (n) => create(n, { keys: pairs[n] }));
    expect(answers.filter(({ status }) => status !== 201 && status !== 409)).toEqual([]);

    const winners = pairs.filter((_, n) => answers[n].status === 201);
    expect(winners.length).toBeGreaterThan(0);
    expect(new Set(winners.flatMap(Object.values)).size).toBe(2 * winners.length);
  });
});

test('200 distinct two-key requests at once all get a true answer', async () => {
  const keys = (n) => ({ username: `many${n}x`, email: `many${n}@example.com` });
  const answers = await times(200, (n) => create(1, { keys: keys(n) }));
  expect(tally(answers)).toEqual({ 201: 200 });
  for (const [n, { body }] of answers.entries())
    expect(await two.owner('email', keys(n).email)).toEqual(body);
});

test('a double click gives one account and the same answer every time', async () => {
  await times(5, async (round) => {
    const body = { keys: { username: `click${round}x`, email: `click${round}@example.com` } };
    const answers = await times(6, (n) => create(n, body, { 'Idempotency-Key': `click-${round}` }));
    expect(tally(answers)).toEqual({ 201: 6 });
    expect(new Set(answers.map((answer) => JSON.stringify(answer.body))).size).toBe(1);
  });
});

test('of requests for one id, one wins', async () => {
  const answers = await times(10, (n) => create(n, { id: 'the-one', keys: { username: `for.id${n}x` } }));
  expect(tally(answers)).toEqual({ 201: 1, 409: 9 });
  expect(new Set(answers.filter(({ status }) => status === 409).flatMap(errorsOf))).toEqual(
    new Set(['id taken']),
  );
});

test.each([
  ['look-alikes', 'username', (n) => [`paypal${n}x`, `paypaI${n}x`, `paypa1${n}x`]],
  ['aliases', 'email', (n) => [`ab${n}@gmail.com`, `a.b${n}@gmail.com`, `ab${n}+x@googlemail.com`]],
])('of racing %s, one wins', async (_, type, alike) => {
  await times(6, async (round) => {
    const answers = await times(3, (n) => create(n, { keys: { [type]: alike(round + 2)[n] } }));
    expect(tally(answers)).toEqual({ 201: 1, 409: 2 });
    for (const loser of answers.filter(({ status }) => status === 409)) {
      expect(errorsOf(loser)).toEqual([expect.stringMatching(/ (similar|pending)$/)]);
    }
  });
});

test('concurrent changes of one account lose no update', async () => {
  await times(4, async (round) => {
    const path = `/v1/accounts/${(await one.register({ username: `before${round}x` })).id}`;
    const changes = [
      { keys: { username: `after${round}x` } },
      { keys: { email: `after${round}@example.com` } },
      { data: { round } },
    ];
    expect(tally(await times(3, (n) => either(n).patch(path, changes[n], PATIENT)))).toEqual({ 200: 3 });
    expect((await one.get(path)).body).toMatchObject({
      version: 4,
      data: { round },
      keys: { username: { value: `after${round}x` }, email: { value: `after${round}@example.com` } },
    });
  });
});

test('of changes with the same If-Match, one wins', async () => {
  const path = `/v1/accounts/${(await one.register({ username: 'swap.once' })).id}`;
  const answers = await times(10, (n) =>
    either(n).patch(path, { data: { n } }, { ...PATIENT, 'If-Match': '"1"' }),
  );
  expect(tally(answers)).toEqual({ 200: 1, 412: 9 });
  expect((await one.get(path)).body).toEqual(answers.find(({ status }) => status === 200).body);
});

test('two accounts that swap keys both get a conflict, and stay as they were', async () => {
  const names = ['swap.a', 'swap.b'];
  const accounts = await times(2, (n) => one.register({ username: names[n] }));
  const answers = await times(2, (n) => {
    return either(n).patch(`/v1/accounts/${accounts[n].id}`, { keys: { username: names[1 - n] } });
  });
  expect(answers.map(errorsOf)).toEqual([['keys.username taken'], ['keys.username taken']]);
  expect(await times(2, (n) => one.owner('username', names[n]))).toEqual(accounts);
});

test('of creates, changes and reservations that race for a key, one wins', async () => {
  const accounts = await times(4, (n) => one.register({ username: `mixed${n}x` }));
  const keys = { email: 'mixed@example.com' };
  const answers = await Promise.all([
    times(4, (n) => create(n, { keys })),
    times(4, (n) => either(n).post('/v1/reservations', { keys }, PATIENT)),
    times(4, (n) => either(n).patch(`/v1/accounts/${accounts[n].id}`, { keys }, PATIENT)),
  ]);
  expect(tally(answers.flat())[409]).toBe(11);
  expect(answers.flat().filter(({ status }) => status <= 201)).toHaveLength(1);
});

test('a reservation serves one of the requests that present it', async () => {
  const { id: reservation } = await one.reserve({ email: 'shared@example.com' });
  const answers = await times(6, (n) => {
    return create(n, { reservation, keys: { username: `sharer${n}x`, email: 'shared@example.com' } });
  });
  expect(tally(answers)).toEqual({ 201: 1, 409: 5 });
});

test('a change that races a closure leaves no key with the closed account', async () => {
  await times(6, async (n) => {
    const path = `/v1/accounts/${(await one.register({ email: `closing${n}@example.com` })).id}`;
    const [changed, closed] = await Promise.all([
      either(n).patch(path, { keys: { email: `moved${n}@example.com` } }, PATIENT),
      either(n + 1).delete(path, PATIENT),
    ]);
    expect([200, 404]).toContain(changed.status);
    expect(closed.status).toBe(204);
    for (const name of ['closing', 'moved'])
      expect(await one.isFree({ email: `${name}${n}@example.com` })).toBe(true);
  });
});

test('pollers of the feed miss nothing, and agree on the order, while writes commit concurrently', async () => {
  const { length: before } = await one.all('/v1/events');
  const poll = async (api) => {
    const seen = [];
    let after = '0';
    await until(async () => {
      const { body } = await api.get(`/v1/events?after=${after}&limit=1000`);
      seen.push(...body.items);
      after = body.next;
      return seen.length >= before + 60;
    });
    return seen;
  };
  const [first, second, accounts] = await Promise.all([
    poll(one),
    poll(two),
    times(60, (n) => either(n).register({ username: `feed${n}x` })),
  ]);
  expect(first).toEqual(second);
  expect(
    first
      .slice(before)
      .map(({ data }) => data.accountId)
      .sort(),
  ).toEqual(accounts.map(({ id }) => id).sort());
});
