import { createHome } from '../support/dibs.ts';
import { errorsOf, httpClient, tally, times } from '../support/http.ts';
import { otherCode, startMailbox } from '../support/mailbox.ts';
import { until } from '../support/until.ts';

const ORIGIN = 'https://app.example.com';
const keys = {
  email: { kind: 'email', similar: 'refuse', retain: '1d' },
  username: { kind: 'username' },
  alias: { kind: 'username', public: false },
  phone: { kind: 'phone' },
};
const rules = [
  { field: 'keys.email', notIn: 'banned' },
  { field: 'keys.email.domain', notIn: 'banned' },
];
const signUp = {
  keys: ['email', 'username', 'alias'],
  from: 'hello@example.com',
  origins: [ORIGIN],
  limits: { requestsPerMinute: 30, signUpsPerHour: 3, mailsPerHour: 2 },
};

// `proxied` trusts X-Forwarded-For, which lets each test be a client of its own. `direct` does not.
let home, proxied, direct, mailbox;
beforeAll(async () => {
  mailbox = await startMailbox();
  const config = { keys, rules, signUp: { ...signUp, trustProxy: ['127.0.0.1'] } };
  home = await createHome({ config, env: { SMTP_URL: mailbox.url } });
  proxied = await home.serve();
  await home.configure({ keys, signUp });
  direct = await home.serve('api');
});
// `direct` sees every test as one client.
beforeEach(() => home.sql('DELETE FROM rate_limits'));
afterAll(() => Promise.all([home.close(), mailbox.close()]));

let serial = 0;
/** A test that polls uses up hundreds of these. */
const newAddress = () => `198.18.${++serial >> 8}.${serial % 256}`;
const visitor = (address = newAddress(), { url } = proxied) =>
  httpClient(url, { 'X-Forwarded-For': address, Prefer: 'wait=60' });
function form(given) {
  const name = `guest${++serial}x`;
  return { keys: { email: `${name}@example.com`, username: name, alias: name, ...given } };
}
const start = (given, client = visitor()) => client.post('/public/sign-ups', form(given));
const confirm = (id, code) => visitor().post(`/public/sign-ups/${id}/confirm`, { code });

test('a browser signs up with no API key, and is shown no way into the API', async () => {
  const { status, body } = await start({ email: 'new@example.com' });
  expect([status, Object.keys(body)]).toEqual([201, ['id', 'expiresAt']]);
  const confirmed = await confirm(body.id, (await mailbox.next('new@example.com')).code);
  expect([confirmed.status, confirmed.headers.location]).toEqual([201, undefined]);
  expect(confirmed.body.keys.email.verified).toBe(true);
  expect(await proxied.owner('email', 'new@example.com')).toEqual(confirmed.body);
});

test.each(['/public', '/Public'])(
  "an Idempotency-Key sent to %s uses up none of the API's",
  async (prefix) => {
    const headers = { 'Idempotency-Key': `order-${++serial}`, Prefer: 'wait=60' };
    expect((await visitor().post(`${prefix}/sign-ups`, form(), headers)).status).toBe(201);
    expect((await proxied.post('/v1/accounts', form(), headers)).status).toBe(201);
  },
);

test("the routes take the form's keys, all of them, and nothing else", async () => {
  for (const path of ['/public/sign-ups', '/public/checks']) {
    for (const extra of [
      { accountId: 'a' },
      { scope: 'a' },
      { data: {} },
      { id: 'a' },
      { publicOnly: false },
    ]) {
      expect((await visitor().post(path, { ...form(), ...extra })).status).toBe(400);
    }
    const unasked = await visitor().post(path, form({ phone: '+442079460000' }));
    expect(errorsOf(unasked)).toEqual(['keys.phone unknown_type']);
  }
  expect(errorsOf(await start({ username: undefined }))).toEqual(['keys.username invalid']);
});

test('a taken, retained, similar, reserved or listed address looks like a free one, and its mail tells', async () => {
  await proxied.register({ email: 'taken@example.com', alias: 'secret' });
  const proven = await start({ email: 'proven@example.com' });
  await confirm(proven.body.id, (await mailbox.next('proven@example.com')).code);
  await home.sql('DELETE FROM rate_limits');
  await proxied.put('/v1/lists/banned/entries/listed@example.com');
  await proxied.register({ email: 'look.alike@gmail.com' });
  await proxied.reserve({ email: 'reserved@example.com' });
  const { id } = await proxied.register({ email: 'retained@example.com' });
  await proxied.delete(`/v1/accounts/${id}`, { Prefer: 'wait=60' });

  async function observe(email, alias) {
    const { keys } = form({ email, alias });
    const checked = await visitor().post('/public/checks', { keys });
    const { status, headers, body } = await visitor().post('/public/sign-ups', { keys });
    const wrong = await confirm(body.id, '000000');
    const seen = {
      checked: { ...checked.body, normalized: Object.keys(checked.body.normalized) },
      started: [status, Object.keys(body), { ...headers, date: '', 'x-request-id': '' }],
      wrong: [wrong.status, wrong.body],
      progress: (await visitor().get(`/public/sign-ups/${body.id}`)).body,
      afterwards: errorsOf(await visitor().post('/public/checks', { keys })),
      aliasHeld: alias !== 'secret' && !(await proxied.isFree({ alias })),
      mailsLeft: [(await start({ email })).status, (await start({ email })).status],
    };
    const { subject, code } = await mailbox.next(email);
    return { seen, mail: [subject, code !== undefined] };
  }

  const free = await observe('free@example.com', 'unused');
  expect(free.seen).toMatchObject({
    afterwards: ['keys.username pending'],
    aliasHeld: false,
    mailsLeft: [201, 429],
  });
  for (const [email, mail] of Object.entries({
    'proven@example.com': ['You already have an account', false],
    'taken@example.com': ['This address is already on an account', false],
    'listed@example.com': ['Confirm your email address', true],
    'retained@example.com': ['This address cannot be used to sign up', false],
    'lookalike@gmail.com': ['This address cannot be used to sign up', false],
    'reserved@example.com': ['This address cannot be used to sign up', false],
  })) {
    expect(await observe(email, 'secret')).toEqual({ seen: free.seen, mail });
  }
});

test('a list of addresses waits for the code, and a list of domains does not', async () => {
  for (const entry of ['barred@example.com', 'trash.example'])
    await proxied.put(`/v1/lists/banned/entries/${entry}`);
  expect(errorsOf(await start({ email: 'a@trash.example' }))).toEqual(['keys.email not_allowed']);
  const { body } = await start({ email: 'barred@example.com' });
  const refused = await confirm(body.id, (await mailbox.next('barred@example.com')).code);
  expect(errorsOf(refused)).toEqual(['keys.email not_allowed']);
});

test('whoever repeats a sign-up cannot end the first, and a check does not say whose hold it is', async () => {
  const { keys } = form();
  const first = await start(keys);
  const { code } = await mailbox.next(keys.email);
  const check = async (email) =>
    errorsOf(await visitor().post('/public/checks', { keys: { ...keys, email } }));
  for (const email of [keys.email, 'other@example.com'])
    expect(await check(email)).toEqual(['keys.username pending']);

  const second = await start(keys);
  expect((await visitor().delete(`/public/sign-ups/${second.body.id}`)).status).toBe(204);
  expect(await proxied.isFree({ username: keys.username })).toBe(false);
  expect((await confirm(first.body.id, code)).status).toBe(201);
});

test("a name's owner is told by mail, and the answer and the limits are those that a stranger gets", async () => {
  await proxied.register({ email: 'returning@example.com', username: 'returning' }, { verified: ['email'] });
  async function observe(email) {
    const refused = await times(3, () => start({ email, username: 'returning' }));
    return refused.map(({ status, body }) => [status, body]);
  }
  expect(await observe('returning@example.com')).toEqual(await observe('guess@example.com'));
  expect((await mailbox.next('returning@example.com')).text).toContain('You are signed up');
  const mailed = await home.sql(`SELECT email FROM verifications WHERE email ~ '^(returning|guess)@'`);
  expect(mailed).toEqual([{ email: 'returning@example.com' }]);
  expect(tally(await times(3, () => start({ email: 'returning@example.com' })))).toEqual({ 201: 2, 429: 1 });
});

test('only the browser that holds a name can take it over, and others are told how long', async () => {
  const { body: held } = await start({ username: 'holder' });
  const { body: unrelated } = await start();
  const again = (earlier) => visitor().post('/public/sign-ups', { ...form({ username: 'holder' }), earlier });
  const [error] = (await again([unrelated.id])).body.errors;
  expect(error).toMatchObject({ code: 'pending', message: expect.stringContaining('up to 15 minutes') });
  expect(Math.abs(Date.parse(error.until) - Date.parse(held.expiresAt))).toBeLessThan(1000);
  expect((await again([unrelated.id, held.id])).status).toBe(201);
  const statusOf = async ({ id }) => (await visitor().get(`/public/sign-ups/${id}`)).body.status;
  expect([await statusOf(held), await statusOf(unrelated)]).toEqual(['ended', 'waiting']);
});

/** Starts a sign-up while the relay refuses its mail, and waits until that has been noted. */
async function startUnmailed(keys) {
  mailbox.replyTo = (address) => (address === keys.email ? 451 : undefined);
  const { status, body } = await start(keys);
  expect(status).toBe(201);
  await until(async () => (await visitor().get(`/public/sign-ups/${body.id}`)).body.mailDelayed);
  return body.id;
}

test('mail that is not sent does not count, and one goes when the relay is back', async () => {
  const { keys } = form();
  const ids = [];
  for (let presses = 0; presses < 5; presses++) ids.push(await startUnmailed(keys));
  mailbox.replyTo = () => undefined;
  const { code } = await mailbox.next(keys.email);
  const started = await home.sql(
    'SELECT started_by FROM verifications WHERE id = ANY($1) ORDER BY expires_at',
    [ids],
  );
  const mailed = started.map(({ started_by }) =>
    home.temporal.workflow.getHandle(`dibs.mail:${started_by}`).result(),
  );
  expect(await Promise.all(mailed)).toEqual(['ended', 'ended', 'ended', 'ended', 'sent']);
  expect((await confirm(ids[4], code)).status).toBe(201);
});

test('mail that is not sent buys no guesses', async () => {
  const { keys } = form();
  const ids = [];
  for (let presses = 0; presses < 4; presses++) ids.push(await startUnmailed(keys));
  const guesses = [];
  for (const id of ids) guesses.push(...(await times(5, (n) => confirm(id, otherCode('000000', n)))));
  mailbox.replyTo = () => undefined;
  expect(tally(guesses)[422]).toBeGreaterThanOrEqual(5);
  expect(tally(guesses)[422]).toBeLessThanOrEqual(5 * signUp.limits.mailsPerHour);
});

test('a confirmation does not name a private key that is taken', async () => {
  await proxied.register({ alias: 'hidden' });
  const { body } = await start({ email: 'prober@example.com', alias: 'hidden' });
  const refused = await confirm(body.id, (await mailbox.next('prober@example.com')).code);
  expect(refused.status).toBe(409);
  expect(JSON.stringify(refused.body)).not.toContain('alias');
});

test('a public key is checked, with suggestions', async () => {
  await proxied.register({ username: 'beloved' });
  const checked = await visitor().post('/public/checks', { keys: { username: 'Beloved' } });
  expect(errorsOf(checked)).toEqual(['keys.username taken']);
  expect(checked.body.suggestions.username).toHaveLength(3);
  expect((await start({ username: 'beloved' })).status).toBe(409);
});

test('an attempt answers only to the routes that started it', async () => {
  const { body } = await proxied.post('/v1/verifications', form({ email: 'inner@example.com' }), {
    Prefer: 'wait=60',
  });
  const { code } = await mailbox.next('inner@example.com');
  const answers = await times(5, (n) => confirm(body.id, otherCode(code, n)));
  answers.push(await confirm(body.id, code), await visitor().delete(`/public/sign-ups/${body.id}`));
  expect(tally(answers)).toEqual({ 404: 7 });
  const confirmed = await proxied.post(
    `/v1/verifications/${body.id}/confirm`,
    { code },
    { Prefer: 'wait=60' },
  );
  expect(confirmed.status).toBe(201);
});

test('a 202 shows no operation, and repeats use up no limit', async () => {
  const [client, body] = [visitor(), form()];
  const send = (wait) =>
    client.post('/public/sign-ups', body, { 'Idempotency-Key': 'k', Prefer: `wait=${wait}` });
  const lock = await home.pool.connect();
  await lock.query('BEGIN; LOCK TABLE verifications IN EXCLUSIVE MODE');
  const first = await send(0).finally(() => lock.query('ROLLBACK').finally(() => lock.release()));
  expect([first.status, first.body, first.headers.location]).toEqual([202, { status: 'pending' }, undefined]);
  expect(tally(await times(5, () => send(60)))).toEqual({ 201: 5 });
});

test('the limit per recipient holds across processes and aliases', async () => {
  const answers = [
    await start({ email: 'tar.get@gmail.com' }),
    await start({ email: 'Target+a@googlemail.com' }, visitor('', direct)),
    await start({ email: 't.arget+b@gmail.com', username: 'unheld' }),
  ];
  expect(answers.map(({ status }) => status)).toEqual([201, 201, 429]);
  expect(Number(answers[2].headers['retry-after'])).toBeGreaterThan(3000);
  expect(await proxied.isFree({ username: 'unheld' })).toBe(true);
});

test.each([
  ['an IPv6 prefix', (n) => `2001:db8:0:${n}::${n}`],
  ['any spelling of an IPv4 address', (n) => (n % 2 ? '::ffff:198.51.100.1' : `198.51.100.1:400${n}`)],
  ['whatever it puts before the proxy’s entry', (n) => `203.0.113.${n}, 198.51.100.2`],
])('a client is %s', async (_, address) => {
  expect(tally(await times(5, (n) => start({}, visitor(address(n)))))).toEqual({ 201: 3, 429: 2 });
});

test('a proxy header counts for nothing unless configured, and processes share the count', async () => {
  const answers = await times(40, (n) =>
    (n % 2 ? visitor(undefined, direct) : httpClient(proxied.url)).post('/public/checks', form()),
  );
  expect(tally(answers)).toEqual({ 200: 30, 429: 10 });
});

test('counters name nobody, and cleanup removes those that have expired', async () => {
  await start();
  for (const { key } of await home.sql('SELECT key FROM rate_limits'))
    expect(key).toMatch(/^[a-z-]+:[\da-f]{32}$/);
  await home.sql(`UPDATE rate_limits SET expire = 1 WHERE key NOT LIKE 'mails:%'`);
  await home.temporal.workflow.execute('cleanUp', { workflowId: 'by-test', taskQueue: 'dibs' });
  expect(await home.sql(`SELECT DISTINCT split_part(key, ':', 1) AS name FROM rate_limits`)).toEqual([
    { name: 'mails' },
  ]);
});

test('only a configured origin may call, and only the public routes', async () => {
  async function allowed(path, Origin) {
    const headers = { Origin, 'Access-Control-Request-Method': 'POST' };
    return (await fetch(proxied.url + path, { method: 'OPTIONS', headers })).headers.get(
      'Access-Control-Allow-Origin',
    );
  }
  expect(await allowed('/public/sign-ups', ORIGIN)).toBe(ORIGIN);
  expect(await allowed('/public/sign-ups', 'https://other.example.com')).toBeNull();
  expect(await allowed('/v1/accounts', ORIGIN)).toBeNull();
  expect((await visitor().post('/public/sign-ups', form(), { 'Content-Type': 'text/plain' })).status).toBe(
    415,
  );
});

test('the API document asks for no key on the public routes', async () => {
  const { paths } = (await proxied.get('/openapi.json')).body;
  expect(paths['/public/sign-ups'].post.security).toEqual([{}]);
});
