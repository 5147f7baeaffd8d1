import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { launchBrowser } from '../support/browser.ts';
import { reuseDibs, startDibs } from '../support/dibs.ts';
import { errorsOf, tally, times } from '../support/http.ts';
import { startMailbox } from '../support/mailbox.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';

const SECRETS_KEY = 'a key that is thirty-two or more long';
const AT_ONCE = { Prefer: 'wait=0' };
const UNFINISHED = 6;

// A function entry. It obeys the account's data, and notes its calls in a file.
const PROFILES = `{ name: 'profiles', handle: async (call) => {
  appendFileSync('profiles.jsonl', JSON.stringify(call) + '\\n');
  const { profiles } = call.account.data;
  if (call.action === 'undo' || !profiles) return;
  if (profiles === 'throw') throw new Error('Cannot store ' + JSON.stringify(call));
  return profiles;
} }`;

let dibs, login, billing, mailbox, order;
beforeAll(async () => {
  [login, billing, mailbox] = await Promise.all([startReceiver(), startReceiver(), startMailbox()]);
});
beforeEach(async () => {
  const entries = [
    { name: 'login', ...login.endpoint, secrets: ['password'], lookAgainAfter: '1s' },
    { name: 'billing', ...billing.endpoint },
  ];
  const config = `import { appendFileSync } from 'node:fs';
    export default {
      provision: [...${JSON.stringify(entries)}, ${PROFILES}],
      signUp: { from: 'hello@example.com', password: true, redirect: 'http://127.0.0.1:1/login?from=dibs&to="x"' },
      limits: { unfinished: ${UNFINISHED}, inFlight: 2, queued: 20 },
    }`;
  dibs = await reuseDibs(dibs, { config, env: { DIBS_SECRETS_KEY: SECRETS_KEY, SMTP_URL: mailbox.url } });
});
afterAll(() => Promise.all([dibs.close(), login.close(), billing.close(), mailbox.close()]));

/** Sets what each answers to an action, and notes the order of the calls. */
function script(answers = {}) {
  order = [];
  for (const [name, receiver] of Object.entries({ login, billing })) {
    receiver.reset().answer = (call) => {
      order.push(`${name} ${call.action}`);
      const answer = answers[`${name} ${call.action}`] ?? 204;
      return typeof answer === 'function' ? answer(call) : answer;
    };
  }
}
beforeEach(() => script());

const create = (username, rest, headers) =>
  dibs.post('/v1/accounts', { keys: { username }, ...rest }, headers);
const operation = async ({ id }) => (await dibs.get(`/v1/operations/${id}`)).body;
const resultOf = (accepted) => until(async () => (await operation(accepted)).result);
const stuckAt = (accepted, step, provisioner) =>
  until(async () => {
    const now = await operation(accepted);
    return now.step === step && now.provisioner === provisioner && now.lastError;
  });
const abandon = ({ id }) => dibs.post(`/v1/operations/${id}/abandon`, { reason: 'It is gone for good' });
const nothingIsOwed = () =>
  until(async () => (await dibs.all('/v1/links')).every(({ state }) => state === 'in_step'));
const abandonment = async ({ id }) =>
  (await dibs.all('/v1/events')).filter(
    ({ type, data }) => type === 'operation.abandoned' && data.operationId === id,
  );

async function historyOf(workflowId) {
  const run = dibs.temporal.workflow.getHandle(workflowId);
  await until(async () => (await run.describe()).closeTime);
  const history = await run.fetchHistory();
  return history.constructor.encode(history).finish().toString('latin1');
}

describe('several provisioners', () => {
  test('are called in order, each a named step, and their refs go to every later call', async () => {
    script({ 'login create': [201, { ref: 'L-1' }], 'billing create': [200, { ref: 7, other: 'ignored' }] });
    const account = (await create('ordered', { data: { profiles: { ref: 'P-1' } } })).body;
    const refs = { login: 'L-1', billing: '7', profiles: 'P-1' };
    const path = `/v1/accounts/${account.id}`;
    expect(account.refs).toEqual(refs);
    expect(billing.calls[0].account.refs).toEqual({ login: 'L-1' });
    expect((await dibs.get(path)).body).toEqual(account);
    const history = await historyOf('username:ordered');
    expect(history).toMatch(/Call login.*Call billing.*Call profiles/s);
    expect(history).not.toContain('L-1');

    await dibs.patch(path, { data: {} });
    await dibs.delete(`${path}?erase=true`);
    expect(order.slice(2)).toEqual(['login update', 'billing update', 'billing delete', 'login delete']);
    expect(login.calls.slice(1).map((call) => call.account.refs)).toEqual([refs, refs]);
    expect(await dibs.rowsWith('L-1')).toEqual([]);
  });

  test('are undone in reverse, as far as they were reached, and the reason reaches only the caller', async () => {
    const refusal = [{ field: 'keys.username', code: 'in_arrears', message: 'Pay up first.' }];
    script({ 'login create': [201, { ref: 'L-2' }], 'billing create': [409, { refusal }] });
    const refused = await create('reversed');
    expect(refused).toMatchObject({ status: 422, body: { code: 'provision_refused', errors: refusal } });
    expect(order).toEqual(['login create', 'billing create', 'billing undo', 'login undo']);
    expect(login.calls[1].account.refs).toEqual({ login: 'L-2' });
    expect(await readFile(join(dibs.dir, 'profiles.jsonl'), 'utf8')).not.toContain('reversed');
    expect((await historyOf('username:reversed')) + dibs.output.stdout).not.toMatch(/arrears|Pay up/);
    expect(await dibs.isFree({ username: 'reversed' })).toBe(true);
  });

  test('an account with no ref yet can be given one by an update', async () => {
    const account = await dibs.register({ username: 'earlier' });
    expect(account).not.toHaveProperty('refs');
    script({ 'billing update': [200, { ref: 'B-3' }] });
    expect((await dibs.patch(`/v1/accounts/${account.id}`, {})).body.refs).toEqual({ billing: 'B-3' });
  });

  test('a function refuses by its result, and is called again if it throws', async () => {
    const refusal = [{ field: 'data.age', code: 'too_young', message: 'Come back later.' }];
    expect((await create('young', { data: { profiles: { refusal } } })).body.errors).toEqual(refusal);

    const accepted = (await create('thrown', { data: { profiles: 'throw' } }, AT_ONCE)).body;
    const cause = await stuckAt(accepted, 'provision', 'profiles');
    expect(cause).toMatch(/^The provisioner "profiles" failed: Unexpected Error/);
    expect(cause).not.toContain('thrown');
    await dibs.post(`/v1/operations/${accepted.id}/cancel`);
    expect((await resultOf(accepted)).status).toBe(424);
  });

  test('a slow one goes on as a regular activity, and is not called twice', async () => {
    const held = login.hold(({ action }) => action === 'create');
    const accepted = (await create('slowly', {}, AT_ONCE)).body;
    await held.arrived;
    const run = dibs.temporal.workflow.getHandle('username:slowly');
    await until(async () => (await run.describe()).raw.pendingActivities[0].lastStartedTime);
    held.release(204);
    expect((await resultOf(accepted)).status).toBe(201);
    expect(login.calls).toHaveLength(1);
  });
});

describe('no dead ends', () => {
  test.each([413, 422])('one that answers %d to a call and to its undo has done nothing', async (status) => {
    script({ 'billing create': status, 'billing undo': status });
    expect((await create(`picky${status}`)).body.code).toBe('provision_refused');
    expect(order.at(-1)).toBe('login undo');
    expect(await dibs.isFree({ username: `picky${status}` })).toBe(true);
  });

  test('but after a try that may have had an effect its undo is needed, until an operator abandons it', async () => {
    const statuses = [500];
    script({ 'billing create': () => statuses.shift() ?? 422, 'billing undo': 422 });
    const accepted = (await create('doubtful', {}, AT_ONCE)).body;
    expect(await stuckAt(accepted, 'undo', 'billing')).toBeTruthy();
    expect(await dibs.isFree({ username: 'doubtful' })).toBe(false);

    expect((await dibs.post(`/v1/operations/${accepted.id}/abandon`, {})).status).toBe(400);
    expect(await abandon(accepted)).toMatchObject({ status: 202, body: { status: 'failed' } });
    expect((await abandon(accepted)).status).toBe(202);
    expect(await abandonment(accepted)).toMatchObject([
      { data: { untold: ['billing'], reason: 'It is gone for good' } },
    ]);
    script();
    await dibs.post(`/v1/accounts/${accepted.accountId}/links/billing/sync`);
    await nothingIsOwed();
    expect((await create('doubtful')).status).toBe(201);
  });

  test('an undo is repeated later if a call went unanswered, and the keys wait for that', async () => {
    const statuses = [504];
    script({ 'login create': () => statuses.shift() ?? 409 });
    expect((await create('unanswered')).status).toBe(422);
    expect(order).toEqual(['login create', 'login create', 'login undo', 'login undo']);
  });

  test('an abandoned erasure is done', async () => {
    const { id } = await dibs.register({ username: 'unheard', email: 'unheard@example.com' });
    script({ 'login delete': 500 });
    const accepted = (await dibs.delete(`/v1/accounts/${id}?erase=true`, AT_ONCE)).body;
    await stuckAt(accepted, 'provision', 'login');
    expect(await dibs.cli('abandon', accepted.id, '--reason', 'Retired')).toMatchObject({ code: 0 });
    expect((await resultOf(accepted)).status).toBe(204);
    expect(await abandonment(accepted)).toMatchObject([{ data: { untold: ['login'] } }]);
    expect(await dibs.rowsWith('unheard')).toEqual([]);
    script();
    await nothingIsOwed();
  });

  test('an outage piles up only so much, and holds up no write that needs no provisioner', async () => {
    script({ 'login create': 503 });
    const answers = await times(15, (index) => create(`piled${index}x`, {}, AT_ONCE));
    expect(tally(answers)).toEqual({ 202: UNFINISHED, 503: 15 - UNFINISHED });
    script();
    for (const { body } of answers.filter(({ status }) => status === 202)) await resultOf(body);

    const held = login.hold(() => true);
    const waiting = times(4, (index) => create(`waiting${index}x`, {}, { Prefer: 'wait=60' }));
    await until(
      () => login.calls.filter(({ account }) => /^waiting/.test(account.keys.username.value)).length >= 2,
    );
    await dibs.reserve({ username: 'unhindered' });
    held.release(204);
    expect(tally(await waiting)).toEqual({ 201: 4 });
  });
});

describe('secrets', () => {
  const password = 'correct "horse" battery';

  test('reach only the provisioner that lists them, and are nowhere else at any time', async () => {
    const headers = { 'Idempotency-Key': 'secretive' };
    script({ 'billing create': 500 });
    const accepted = (await create('secretive', { secrets: { password } }, { ...headers, ...AT_ONCE })).body;
    await stuckAt(accepted, 'provision', 'billing');
    expect(login.calls[0].secrets).toEqual({ password });
    expect(billing.calls[0]).not.toHaveProperty('secrets');
    const meanwhile = await dibs.dump();
    expect(meanwhile).toContain('sealedSecrets');

    script();
    const repeated = await create('secretive', { secrets: { password: 'another' } }, headers);
    expect(repeated.status).toBe(201);
    const refusal = [{ field: 'password', code: 'weak', message: `${password} is well known.` }];
    script({ 'login update': [422, { refusal }] });
    const refused = await dibs.patch(`/v1/accounts/${repeated.body.id}`, { secrets: { password } });
    expect(refused.body.errors).toEqual([
      { field: 'secrets.password', code: 'weak', message: '*** is well known.' },
    ]);
    expect(login.calls.map((call) => call.secrets)).toEqual([{ password }, undefined]);

    const afterwards = await dibs.dump();
    expect(afterwards).not.toContain('sealedSecrets');
    const shown = [accepted, repeated, await dibs.all('/v1/events'), await dibs.all('/v1/operations')];
    const texts = [meanwhile, afterwards, await historyOf('username:secretive'), JSON.stringify(shown)];
    texts.push(dibs.output.stdout, dibs.output.stderr, (await dibs.cli('export')).stdout);
    for (const text of texts) expect(text).not.toMatch(/horse|battery/);
  });

  test('that no provisioner lists are a mistake', async () => {
    const refused = await create('unlisted', { secrets: { pin: '1234' } });
    expect([refused.status, errorsOf(refused)]).toEqual([400, ['secrets.pin invalid']]);
  });

  test('need a key at start', async () => {
    const { code, stderr } = await dibs.run(['serve'], { DIBS_SECRETS_KEY: '' }).ended;
    expect([code, stderr]).toEqual([1, expect.stringContaining('Set DIBS_SECRETS_KEY')]);
  });

  test('the page asks for a password with the code, shows each refusal beside its field, and sends the person on', async () => {
    const refuse = (field, message) => [422, { refusal: [{ field, code: 'no', message }] }];
    script({
      'login create': ({ account, secrets }) => {
        if (secrets.password === 'short') return refuse('secrets.password', 'Use more letters.');
        return account.keys.username.value === 'paged' ? refuse('keys.username', '<b>Not</b> here.') : 204;
      },
    });
    const browser = await launchBrowser();
    try {
      const page = await browser.newPage();
      const field = (label) => page.getByLabel(label, { exact: true });
      const start = async (username) => {
        await field('Email').fill('paged@example.com');
        await field('Username').fill(username);
        await page.keyboard.press('Enter');
        await field('6-digit code').fill((await mailbox.next('paged@example.com')).code);
      };
      const confirm = async (chosen) => {
        await field('Choose a password').fill(chosen);
        await page.keyboard.press('Enter');
      };
      await page.route('**/login?*', (route) => route.fulfill({ body: 'Log in' }));
      await page.goto(`${dibs.url}/sign-up`);

      await start('paged');
      await confirm('short');
      await page.locator('#password-note', { hasText: 'Use more letters.' }).waitFor();
      await confirm(password);
      await page.locator('#note-username', { hasText: '<b>Not</b> here.' }).waitFor();

      await start('paged.again');
      await confirm(password);
      await page.waitForURL('http://127.0.0.1:1/login?from=dibs&to=%22x%22');
      expect((await dibs.owner('username', 'paged.again')).keys.email.verified).toBe(true);
    } finally {
      await browser.close();
    }
  });
});

test('a provisioner that was never reached does not hold up the undo of those before it', async () => {
  const gone = await startReceiver();
  await gone.close();
  const provision = [
    { name: 'login', ...login.endpoint },
    { name: 'gone', ...gone.endpoint, giveUpAfter: '1s' },
  ];
  const own = await startDibs({ config: { provision } });
  const answer = await own
    .post('/v1/accounts', { keys: { username: 'unreached' } }, { Prefer: 'wait=60' })
    .finally(own.close);

  expect(answer.body.code).toBe('provision_failed');
  expect(order).toEqual(['login create', 'login undo']);
});

test('an erasure waits for a worker that has the provisioners of its plan', async () => {
  const { id } = await dibs.register({ username: 'rolling' });
  const withLogin = { provision: { name: 'login', ...login.endpoint } };
  await dibs.configure(withLogin);
  [dibs] = await Promise.all([dibs.serve('api').then((api) => ({ ...dibs, ...api })), dibs.stop()]);
  await dibs.configure({});
  const worker = await dibs.serve('worker');
  script();

  const accepted = (await dibs.delete(`/v1/accounts/${id}?erase=true`, AT_ONCE)).body;
  expect(await stuckAt(accepted, 'provision', 'login')).toMatch(
    /"login" is not in this worker's configuration/,
  );
  // This worker also has a provisioner that the API has not heard of yet.
  await dibs.configure({ provision: [withLogin.provision, { name: 'billing', ...billing.endpoint }] });
  const [, next] = await Promise.all([worker.stop(), dibs.serve('worker')]);
  expect((await resultOf(accepted)).status).toBe(204);
  expect(order).toEqual(['login delete']);
  script();
  await dibs.delete(`/v1/accounts/${(await dibs.register({ username: 'rolled' })).id}`);
  expect(order).toEqual(['login create', 'billing delete', 'login delete']);
  await next.stop();
});
