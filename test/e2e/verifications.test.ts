import { reuseDibs } from '../support/dibs.ts';
import { errorsOf, httpClient, tally, times } from '../support/http.ts';
import { otherCode, startMailbox } from '../support/mailbox.ts';
import { ROOT } from '../support/process.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';

let dibs, mailbox, provisioner;
beforeAll(async () => {
  [mailbox, provisioner] = await Promise.all([startMailbox(), startReceiver()]);
});
beforeEach(async () => {
  const config = {
    verification: { from: 'codes@example.com' },
    provision: provisioner.endpoint,
    rules: [{ field: 'keys.username', notIn: 'banned' }],
  };
  dibs = await reuseDibs(dibs, { config, env: { SMTP_URL: mailbox.url } });
});
afterEach(() => provisioner.reset());
afterAll(() => Promise.all([dibs.close(), mailbox.close(), provisioner.close()]));

const PATIENT = { Prefer: 'wait=60' };
const ask = (body, headers) => dibs.post('/v1/verifications', body, { ...PATIENT, ...headers });
const confirm = ({ id, code }, headers) =>
  dibs.post(`/v1/verifications/${id}/confirm`, { code }, { ...PATIENT, ...headers });

async function start(keys, rest) {
  const { status, body } = await ask({ keys, ...rest });
  expect(status).toBe(201);
  return { ...body, ...(await mailbox.next(keys.email)) };
}

async function expire({ id }) {
  const held = '(SELECT reservation_id FROM verifications WHERE id = $1)';
  await dibs.sql(`UPDATE claims SET expires_at = now() WHERE reservation_id = ${held}`, [id]);
  await dibs.sql(`UPDATE reservations SET expires_at = now() WHERE id = ${held}`, [id]);
  await dibs.sql('UPDATE verifications SET expires_at = now() WHERE id = $1', [id]);
}
const cleanUp = () => dibs.temporal.workflow.execute('cleanUp', { workflowId: 'by-test', taskQueue: 'dibs' });

test('a mailed code creates the account, and only the other keys are held meanwhile', async () => {
  await dibs.clear();
  const attempt = await start({ email: 'Mira.K@example.com', username: 'mira' }, { data: { plan: 'pro' } });
  expect(attempt).toMatchObject({ from: 'codes@example.com', html: false });
  expect(attempt.text).toContain('for the username "mira"');
  expect(Math.round((Date.parse(attempt.expiresAt) - Date.now()) / 300_000)).toBe(3);
  expect(await dibs.isFree({ email: 'mira.k@example.com' })).toBe(true);
  expect(await dibs.isFree({ username: 'mira' })).toBe(false);

  const { status, body } = await confirm(attempt);
  expect(status).toBe(201);
  expect(body).toMatchObject({
    keys: { email: { value: 'Mira.K@example.com', verified: true }, username: { verified: false } },
    data: { plan: 'pro' },
  });
  expect(await dibs.owner('email', 'mira.k@example.com')).toEqual(body);
  expect(await dibs.sql('SELECT draft, email FROM verifications')).toEqual([{ draft: null, email: null }]);
  expect(await dibs.sql('SELECT FROM reservations')).toEqual([]);
});

test('a start is refused for a taken key, a broken rule, or no address', async () => {
  await dibs.register({ email: 'had@example.com' });
  expect(errorsOf(await ask({ keys: { email: 'HAD@example.com' } }))).toEqual(['keys.email taken']);
  expect(
    errorsOf(await ask({ keys: { email: 'a@example.com\r\nBcc: b@example.com', username: 'admin' } })),
  ).toEqual(['keys.email invalid', 'keys.username not_allowed']);
  expect(errorsOf(await ask({ keys: { username: 'nomail' } }))).toEqual(['keys invalid']);
  expect((await ask({ keys: { email: 'a@example.com' }, accountId: 'nobody' })).status).toBe(404);
});

test('a repeated start is the same attempt', async () => {
  const repeat = () =>
    ask({ keys: { email: 'twice@example.com', username: 'twice' } }, { 'Idempotency-Key': 'start' });
  const [first, second] = await times(2, repeat);
  expect([first.status, second.body]).toEqual([201, first.body]);
});

test('a code confirms only its own attempt, and the loser of the address gets a conflict', async () => {
  const stranger = await start({ email: 'shared@example.com', username: 'stranger' });
  const owner = await start({ email: 'shared@example.com', username: 'rightful' });
  expect((await confirm({ ...stranger, code: owner.code })).body.code).toBe('wrong_code');
  expect((await confirm(owner)).body.keys.username.value).toBe('rightful');

  const late = await confirm(stranger);
  expect([late.status, errorsOf(late)]).toEqual([409, ['keys.email taken']]);
  expect(await dibs.owner('username', 'stranger')).toBeUndefined();
});

test('the fifth try may still be the right one', async () => {
  const attempt = await start({ email: 'clumsy@example.com' });
  await times(4, (n) => confirm({ ...attempt, code: otherCode(attempt.code, n) }));
  expect((await confirm({ ...attempt, code: '12345' })).status).toBe(400);
  expect((await confirm(attempt)).status).toBe(201);
});

test('five wrong tries end the attempt, also in parallel, and leave no values', async () => {
  const attempt = await start({ email: 'guessed@example.com', username: 'guessed' });
  const answers = await times(30, (n) => confirm({ ...attempt, code: otherCode(attempt.code, n) }));
  expect(tally(answers)).toEqual({ 422: 5, 410: 25 });
  expect((await confirm(attempt)).status).toBe(410);
  expect(await dibs.isFree({ username: 'guessed' })).toBe(true);
  expect(await dibs.dump()).not.toContain('guessed');
});

test('confirming many times makes one account and one answer, for the right code only', async () => {
  const attempt = await start({ email: 'eager@example.com', username: 'eager' });
  const answers = await times(10, () => confirm(attempt));
  expect(tally(answers)).toEqual({ 201: 10 });
  expect(provisioner.calls).toHaveLength(1);

  await expire(attempt);
  await cleanUp();
  for (const { body } of [...answers, await confirm(attempt)]) expect(body).toEqual(answers[0].body);
  expect((await confirm({ ...attempt, code: otherCode(attempt.code) })).status).toBe(422);
  expect((await dibs.delete(`/v1/verifications/${attempt.id}`)).status).toBe(409);
});

test('confirming again after a 202 follows the same operation, past the expiry too', async () => {
  const attempt = await start({ email: 'slow@example.com', username: 'slow' });
  const held = provisioner.hold(() => true);
  const first = await confirm(attempt, { Prefer: 'wait=0' });
  await held.arrived;
  await expire(attempt);
  await cleanUp();
  const second = await confirm(attempt, { Prefer: 'wait=0' });
  expect([first.status, second.status, second.body.id]).toEqual([202, 202, first.body.id]);
  held.release(204);
  expect((await confirm(attempt)).body.keys.email.verified).toBe(true);
});

test('a refusal by the provisioner is final, and ends the attempt', async () => {
  const attempt = await start({ email: 'unwelcome@example.com', username: 'unwelcome' });
  provisioner.answer = ({ action }) => (action === 'create' ? 422 : 204);
  const answers = [await confirm(attempt), await confirm(attempt)];
  expect(answers.map(({ body }) => body.code)).toEqual(['provision_refused', 'provision_refused']);
  expect(provisioner.calls.map(({ action }) => action)).toEqual(['create', 'undo']);
  expect(await dibs.isFree({ username: 'unwelcome' })).toBe(true);
  expect(await dibs.dump()).not.toContain('unwelcome@');
});

test('a confirmation that could not start leaves the attempt usable', async () => {
  const attempt = await start({ email: 'blocked@example.com', username: 'blocked' });
  const options = { workflowId: 'username:blocked', taskQueue: 'no-worker' };
  const rival = await until(() => dibs.temporal.workflow.start('inTheWay', options));
  expect(errorsOf(await confirm(attempt))).toEqual(['keys.username pending']);
  await rival.terminate();
  expect((await confirm(attempt)).status).toBe(201);
});

test('rules run again at the confirmation', async () => {
  const attempt = await start({ email: 'outlaw@example.com', username: 'outlaw' });
  await dibs.put('/v1/lists/banned/entries/outlaw');
  expect(errorsOf(await confirm(attempt))).toEqual(['keys.username not_allowed']);
});

test("an attempt's reservation verifies nothing, and is not an attempt", async () => {
  const keys = { email: 'sly@example.com', username: 'sly' };
  const attempt = await start(keys);
  const { reservationId } = (await dibs.all('/v1/events')).at(-1).data;
  expect((await confirm({ ...attempt, id: reservationId })).status).toBe(404);
  const proof = { verificationId: attempt.id, type: 'email' };
  expect((await dibs.post('/v1/accounts', { keys, proof })).status).toBe(400);
  expect((await dibs.register(keys, { reservation: reservationId })).keys.email.verified).toBe(false);
});

test('an account verifies the address that it has, and a change of the key resets that', async () => {
  const { id } = await dibs.register({ email: 'own@example.com' });
  const { status, body } = await confirm(await start({ email: 'own@example.com' }, { accountId: id }));
  expect([status, body.version, body.keys.email.verified]).toEqual([200, 2, true]);
  expect(await dibs.owner('email', 'own@example.com')).toEqual(body);

  const change = async (email) => (await dibs.patch(`/v1/accounts/${id}`, { keys: { email } }, PATIENT)).body;
  expect((await change('Own@example.com')).keys.email.verified).toBe(true);
  expect((await change('moved@example.com')).keys.email.verified).toBe(false);
});

test('a change of address waits for its code, and keeps the old one if the new one has gone', async () => {
  const account = await dibs.register({ email: 'old@example.com', username: 'mover' }, { data: { n: 1 } });
  const lost = await start({ email: 'lost@example.com' }, { accountId: account.id });
  const won = await start({ email: 'won@example.com', username: 'Mover' }, { accountId: account.id });
  await dibs.register({ email: 'lost@example.com' });
  expect(errorsOf(await confirm(lost))).toEqual(['keys.email taken']);
  expect((await dibs.get(`/v1/accounts/${account.id}`)).body).toEqual(account);

  expect((await confirm(won)).body).toMatchObject({
    keys: { email: { value: 'won@example.com', verified: true }, username: { value: 'Mover' } },
    data: { n: 1 },
  });
  expect(await dibs.isFree({ email: 'old@example.com' })).toBe(true);
});

test('a second try shares the hold of the first, which lasts until both have ended', async () => {
  const keys = { email: 'again@example.com', username: 'again' };
  const [first, second, third] = [await start(keys), await start(keys), await start(keys)];
  expect(errorsOf(await ask({ keys: { ...keys, email: 'else@example.com' } }))).toEqual([
    'keys.username pending',
  ]);
  const [hold] = await dibs.sql(`SELECT expires_at, reservation_id FROM claims WHERE key = 'again'`);
  expect(hold.expires_at.getTime()).toBeGreaterThanOrEqual(Date.parse(third.expiresAt));

  const withdraw = ({ id }) => dibs.delete(`/v1/verifications/${id}`);
  await withdraw(first);
  expect(await dibs.isFree({ username: 'again' })).toBe(false);
  await Promise.all([second, third].map(withdraw));
  expect(await dibs.isFree({ username: 'again' })).toBe(true);
  const events = (await dibs.all('/v1/events')).filter(
    ({ data }) => data.reservationId === hold.reservation_id,
  );
  expect(events.map(({ type }) => type)).toEqual(['reservation.created', 'reservation.released']);
});

test('of two tries that are confirmed at once, one makes the account', async () => {
  const keys = { email: 'both@example.com', username: 'both' };
  const tries = [await start(keys), await start(keys)];
  expect(tally(await Promise.all(tries.map((one) => confirm(one))))).toEqual({ 201: 1, 409: 1 });
});

test.each([
  ['replaced', { email: 'replaced.old@example.com' }],
  ['first', {}],
])("a %s address ends the account's other attempts to set one", async (name, had) => {
  const { id: accountId } = await dibs.register({ username: `${name}.one`, ...had });
  const change = (local, more) => start({ email: `${name}.${local}@example.com`, ...more }, { accountId });
  const [x, y] = [await change('x', { username: `${name}.two` }), await change('y')];
  await dibs.patch(`/v1/accounts/${accountId}`, { keys: { name } }, PATIENT);
  expect([(await confirm(y)).status, (await confirm(x)).status]).toEqual([200, 410]);
  expect(await dibs.isFree({ username: `${name}.two` })).toBe(true);

  const z = await change('z');
  await dibs.patch(`/v1/accounts/${accountId}`, { keys: { email: null } }, PATIENT);
  expect((await confirm(z)).status).toBe(410);
});

test('the mail names every key that its code confirms, and none can carry a link', async () => {
  const keys = { username: 'victim', phone: '+44 161 496 0123', name: 'Go to https://evil.example' };
  const { text } = await start({ email: 'victim@example.com', ...keys });
  expect(text).toContain(
    'for the username "victim", the name "Go to https___evil_example", and the phone "+441614960123"',
  );
});

test('the mail spells a name as it was typed, in the language asked for, and the code may be in any digits', async () => {
  const { body } = await ask({ keys: { email: 'weiss@example.com', username: 'Weiß' }, locale: 'de-AT' });
  const { text } = await mailbox.next('weiss@example.com');
  expect(text).toContain(
    '15 Minuten lang gültig und bestätigt diese Adresse mit diesen Angaben: Benutzername „Weiß“',
  );
  const code = /\d{6}/.exec(text)[0].replace(/\d/g, (digit) => '٠١٢٣٤٥٦٧٨٩'[digit]);
  expect((await confirm({ ...body, code })).status).toBe(201);
});

test('attempts for the same details share a code, and each has its own five guesses', async () => {
  const keys = { email: 'sharer@example.com', username: 'sharer' };
  const [first, second] = [await start(keys), await start({ ...keys, username: 'Sharer' })];
  const other = await start(keys, { data: { admin: true } });
  expect((await confirm({ ...other, code: first.code })).body.code).toBe('wrong_code');
  const guesses = await times(8, (n) => confirm({ ...first, code: otherCode(first.code, n) }));
  expect(tally(guesses)).toEqual({ 422: 5, 410: 3 });
  expect((await confirm({ ...second, code: first.code })).status).toBe(201);
});

test('a spelling outside ASCII is mailed to the mailbox that gets verified', async () => {
  const { body } = await ask({ keys: { email: '\u212Aate@example.com' } });
  const { code } = await mailbox.next('kate@example.com');
  expect((await confirm({ ...body, code })).body.keys.email.normalized).toBe('kate@example.com');
});

test('an expired attempt cannot be confirmed, and cleanup removes its values', async () => {
  const attempt = await start({ email: 'tardy@example.com', username: 'tardy' }, { data: { note: 'tardy' } });
  await expire(attempt);
  expect([410, 404]).toContain((await confirm(attempt)).status);
  await cleanUp();
  expect((await confirm(attempt)).status).toBe(404);
  expect(await dibs.dump()).not.toContain('tardy');
});

test("erasure ends an account's attempts, and others' for its address", async () => {
  const other = await start({ email: 'Erased@example.com', username: 'bystander' });
  const first = await start({ email: 'erased@example.com' });
  const { id } = (await confirm(first)).body;
  const own = await start({ email: 'erased.next@example.com' }, { accountId: id });
  expect((await dibs.delete(`/v1/accounts/${id}?erase=true`, PATIENT)).status).toBe(204);

  expect(await dibs.dump()).not.toMatch(/erased(\.next)?@/i);
  expect(tally(await Promise.all([other, first, own].map((one) => confirm(one))))).toEqual({ 410: 3 });
  expect(await dibs.isFree({ username: 'bystander' })).toBe(true);
});

test.each([
  ['changed', (path) => dibs.patch(path, { keys: { email: 'kept.on@example.com' } }, PATIENT)],
  ['closed', (path) => dibs.delete(path, PATIENT)],
])('erasure leaves no attempt for an address that a %s account gave up', async (name, giveUp) => {
  const email = `${name}.first@example.com`;
  const spare = await start({ email });
  const path = `/v1/accounts/${(await confirm(await start({ email }))).body.id}`;
  await giveUp(path);
  expect((await dibs.delete(`${path}?erase=true`, PATIENT)).status).toBe(204);
  expect(await dibs.rowsWith(email)).toEqual([]);
  expect((await confirm(spare)).status).toBe(410);
});

test('an attempt outlives a key of another type that is spelled like its address', async () => {
  const attempt = await start({ email: 'namesake@example.com' });
  const { id } = await dibs.register({ name: 'namesake@example.com' });
  await dibs.delete(`/v1/accounts/${id}?erase=true`, PATIENT);
  expect((await confirm(attempt)).status).toBe(201);
});

test('one Idempotency-Key buys one guess, in parallel too', async () => {
  const attempt = await start({ email: 'probed@example.com' });
  await confirm(attempt);
  const guess = (code) => confirm({ ...attempt, code }, { 'Idempotency-Key': 'guesses' });
  const lock = await dibs.hold(`SELECT FROM verifications WHERE id = '${attempt.id}' FOR UPDATE`);
  const wrong = guess(otherCode(attempt.code));
  await lock.blocks();
  const right = guess(attempt.code);
  await until(
    async () =>
      (
        await dibs.sql(
          `SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'`,
        )
      ).length > 1,
  );
  await lock.end('ROLLBACK');
  expect([(await wrong).body.code, (await right).body.code]).toEqual([
    'wrong_code',
    'idempotency_key_reused',
  ]);
});

test('a withdrawal stops a confirmation whose code has been accepted', async () => {
  const attempt = await start({ email: 'undecided@example.com' });
  const recording = await dibs.hold('LOCK TABLE key_types');
  const confirming = confirm(attempt);
  await recording.blocks();
  expect((await dibs.delete(`/v1/verifications/${attempt.id}`)).status).toBe(204);
  await recording.end('ROLLBACK');
  expect((await confirming).status).toBe(410);
  expect(await dibs.owner('email', 'undecided@example.com')).toBeUndefined();
});

test('a wrong code that is repeated with its Idempotency-Key is one try', async () => {
  const attempt = await start({ email: 'resent@example.com' });
  const answers = await times(6, () =>
    confirm({ ...attempt, code: otherCode(attempt.code) }, { 'Idempotency-Key': 'resent' }),
  );
  for (const { body } of answers) expect(body.detail).toContain('4 more tries');
  expect((await confirm(attempt)).status).toBe(201);
});

test('mail is retried through an outage, which holds no key and shows no address or code', async () => {
  mailbox.replyTo = (address) => ({ 'patient@example.com': 451, 'nobody@example.com': 550 })[address];
  const { body } = await ask({ keys: { email: 'patient@example.com', username: 'patient' } });
  const mailOf = async ({ id }) => {
    const [{ started_by }] = await dibs.sql('SELECT started_by FROM verifications WHERE id = $1', [id]);
    return dibs.temporal.workflow.getHandle(`dibs.mail:${started_by}`);
  };
  const run = await mailOf(body);
  const failure = await until(async () => (await run.describe()).raw.pendingActivities[0].lastFailure);
  expect(failure.message).toBe('The mail server at SMTP_URL answered 451 (EENVELOPE)');
  await dibs.temporal.workflow.getHandle('username:patient').result();

  const rejected = await mailOf((await ask({ keys: { email: 'nobody@example.com' } })).body);
  expect(await until(() => rejected.result())).toBe('rejected');

  mailbox.replyTo = () => undefined;
  const { code } = await mailbox.next('patient@example.com');
  expect(await run.result()).toBe('sent');
  const logs = dibs.output.stdout + dibs.output.stderr;
  expect(logs).not.toContain('@example.com');
  expect(logs + (await dibs.dump())).not.toMatch(new RegExp(`(?<![\\w.])${code}(?!\\w)`));
  expect((await confirm({ ...body, code })).status).toBe(201);
});

test('mail to an international domain goes to the domain of the key', async () => {
  const { body } = await ask({ keys: { email: 'Jo@Straße.example' } });
  const { code } = await mailbox.next('Jo@straße.example');
  expect((await confirm({ ...body, code })).body.keys.email.normalized).toBe('jo@xn--strae-oqa.example');
});

test('the public routes and the page are off without signUp', async () => {
  const answers = [await dibs.get('/sign-up'), await dibs.post('/public/checks', { keys: {} })];
  expect(tally(answers)).toEqual({ 404: 2 });
});

test('without SMTP_URL, a start says what to set', async () => {
  const api = await dibs.serve('api', { SMTP_URL: '' });
  const { status, body } = await api.post('/v1/verifications', { keys: { email: 'a@example.com' } });
  expect([status, body.detail]).toEqual([501, expect.stringContaining('Set SMTP_URL')]);
});

test("after a rekey, dibs dev with the repository's configuration names the page, and prints mail", async () => {
  // The first process would send the mail itself.
  await dibs.stop('SIGKILL');
  expect((await dibs.cli('rekey', '--config', `${ROOT}dibs.config.mjs`)).code).toBe(0);
  const dev = dibs.run(['dev', '--config', `${ROOT}dibs.config.mjs`], { SMTP_URL: '' });
  const [, url] = await dev.printed(/Sign-up page +(\S+)\/sign-up/);
  const visitor = httpClient(url, PATIENT);
  const { body } = await visitor.post('/public/sign-ups', {
    keys: { email: 'dev@example.com', username: 'devon' },
  });
  const [, code] = await dev.printed(/Mail to dev@example.com[^]*?code is (\d{6})/);
  expect((await visitor.post(`/public/sign-ups/${body.id}/confirm`, { code })).status).toBe(201);
});
