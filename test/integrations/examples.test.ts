import { randomBytes, randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { Client } from '@temporalio/client';
import { ApplicationFailure } from '@temporalio/common';
import { NativeConnection, Worker } from '@temporalio/worker';
import { startDibs } from 'dibs/testing';
import { dibsActivities } from '../../examples/temporal/activities.ts';
import { DibsClient } from '../../libs/client/index.ts';
import { launchBrowser } from '../support/browser.ts';
import { createDatabase } from '../support/dibs.ts';
import { importExample, startExample } from '../support/examples.ts';
import { loseAnswer, startHttpProxy } from '../support/http-proxy.ts';
import { errorsOf, httpClient, tally, times } from '../support/http.ts';
import { createNamespace } from '../support/namespace.ts';
import { beginSignUp } from '../support/page.ts';
import { ROOT } from '../support/process.ts';
import { until } from '../support/until.ts';

const secret = () => randomBytes(24).toString('base64');
const newDatabase = () => createDatabase(process.env.TEST_DATABASE_URL);

async function startOn(config) {
  const dibs = await startDibs({ config });
  return { ...dibs, ...httpClient(dibs.url) };
}

describe('an application with its own login', () => {
  let app, dibs, pool, browser;
  beforeAll(async () => {
    const env = { APP_DATABASE_URL: await newDatabase() };
    [app, browser] = await Promise.all([startExample('login', env), launchBrowser()]);
    ({ pool } = await importExample('login/users.ts', env));
    dibs = await startOn((await importExample('login/dibs.config.ts', { APP_URL: app.url })).default);
  });
  afterAll(() => Promise.all([app.stop(), dibs.stop(), pool.end(), browser.close()]));

  const logIn = async (username, password) =>
    (await fetch(app.url, { method: 'POST', body: new URLSearchParams({ username, password }) })).status;

  test('has at most 20 lines of glue', () => {
    const read = (file) => readFileSync(`${ROOT}examples/login/${file}.ts`, 'utf8');
    expect(read('dibs.config').trim().split('\n').length).toBeLessThanOrEqual(20);
    expect(read('main') + read('users')).not.toMatch(/from 'dibs/);
  });

  test('signs a person up on the page, who can then log in, through a rename and until the closure', async () => {
    const page = await browser.newPage();
    const confirm = await beginSignUp(page, dibs, { next: dibs.nextMail }, 'mira');
    await confirm('short');
    await page.getByText('Use at least 10 characters.').waitFor();
    await confirm('long enough now');
    await page.waitForURL(app.url);
    await page.getByText('You are signed up.').waitFor();
    await page.getByLabel('Username').fill('Mira');
    await page.getByLabel('Password').fill('long enough now');
    await page.keyboard.press('Enter');
    await page.getByText('Welcome, Mira.').waitFor();

    const { id } = await dibs.owner('username', 'mira');
    await dibs.patch(`/v1/accounts/${id}`, { keys: { username: 'mirabel' } });
    expect([await logIn('mirabel', 'long enough now'), await logIn('mirabel', 'short')]).toEqual([200, 401]);
    await dibs.delete(`/v1/accounts/${id}`);
    expect(await logIn('mirabel', 'long enough now')).toBe(401);
  });

  test.each([
    ['Weiß', 'WEISS', 'weiss'],
    ['Νίκος', 'ΝΊΚΟΣ', 'nikos'],
  ])('logs %s in, also as %s', async (username, respelled, local) => {
    const password = 'long enough now';
    await dibs.register({ username, email: `${local}@example.com` }, { secrets: { password } });
    expect([await logIn(username, password), await logIn(respelled, password)]).toEqual([200, 200]);
  });
});

describe('an event-sourced application', () => {
  let dibs, app, toApp, env;
  async function startApp() {
    app = await startExample('event-sourced', env);
    toApp.target = app.url;
  }
  beforeAll(async () => {
    toApp = await startHttpProxy();
    const PROVISION_SECRET = `whsec_${secret()}`;
    const configFile = await importExample('event-sourced/dibs.config.mjs', {
      PROVISION_SECRET,
      APP_URL: toApp.url,
    });
    dibs = await startOn(configFile.default);
    env = { PROVISION_SECRET, APP_DATABASE_URL: await newDatabase(), DIBS_URL: dibs.url };
    await startApp();
  });
  afterEach(() => toApp.reset());
  afterAll(() => Promise.all([app.stop(), dibs.stop(), toApp.close()]));

  const register = (email) => app.post('/users', { email });
  const user = async (id) => (await app.get(`/users/${id}`)).body;

  test('keeps emails unique through a race and a change', async () => {
    const answers = await times(5, () => register('mira@example.com'));
    expect(tally(answers)).toEqual({ 200: 1, 409: 4 });
    const { id } = answers.find(({ status }) => status === 200).body;
    await register('noor@example.com');
    expect(errorsOf(await app.patch(`/users/${id}`, { email: 'Noor@example.com' }))).toEqual([
      'keys.email taken',
    ]);
    await app.patch(`/users/${id}`, { email: 'mira@example.org' });
    expect(await user(id)).toEqual({
      email: 'mira@example.org',
      history: ['UserRegistered', 'EmailChanged'],
    });
    expect((await register('mira@example.com')).status).toBe(200);
  });

  test('appends once when it is killed between the append and the commit', async () => {
    toApp.next.push((request, forward) =>
      forward(request).then(() => app.stop('SIGKILL').then(() => undefined)),
    );
    await expect(register('ada@example.com')).rejects.toThrow('fetch failed');
    expect(await dibs.owner('email', 'ada@example.com')).toBeUndefined();
    await startApp();
    const { id } = await until(() => dibs.owner('email', 'ada@example.com'));
    expect(await user(id)).toEqual({ email: 'ada@example.com', history: ['UserRegistered'] });
  });

  test.each([
    ['applied', loseAnswer, ['EmailChanged', 'EmailChangeReverted']],
    ['delayed', () => undefined, ['OperationDropped']],
  ])('undoes a change that was %s, and refuses it when it comes late', async (name, handle, added) => {
    const { id } = (await register(`${name}@example.com`)).body;
    let late;
    toApp.handle = async (request, forward) => {
      if (JSON.parse(request.body).action === 'undo') return forward(request);
      await handle(request, forward);
      late = request;
    };
    const changing = app.patch(`/users/${id}`, { email: `${name}@example.org` });
    await dibs.post(`/v1/operations/${JSON.parse((await until(() => late)).body).operationId}/cancel`);
    expect((await changing).body.code).toBe('cancelled');
    expect((await toApp.forward(late)).status).toBe(422);
    expect(await user(id)).toEqual({ email: `${name}@example.com`, history: ['UserRegistered', ...added] });
  });
});

describe("a workflow of one's own", () => {
  let dibs, proxy, connection, temporal, worker, running, charge;
  beforeAll(async () => {
    dibs = await startOn({});
    proxy = await startHttpProxy(dibs.url);
    const address = process.env.TEST_TEMPORAL_ADDRESS;
    const namespace = await createNamespace(address);
    connection = await NativeConnection.connect({ address });
    temporal = new Client({ connection, namespace });
    worker = await Worker.create({
      connection,
      namespace,
      taskQueue: 'own',
      workflowsPath: `${ROOT}dist/examples/temporal/workflows.js`,
      activities: {
        ...dibsActivities(new DibsClient({ url: proxy.url })),
        charge: () => charge(),
      },
    });
    running = worker.run();
  });
  afterAll(async () => {
    worker.shutdown();
    await running;
    await Promise.all([connection.close(), dibs.stop(), proxy.close()]);
  });

  const subscribe = (username) =>
    temporal.workflow.start('subscribe', {
      taskQueue: 'own',
      workflowId: randomUUID(),
      args: [username],
    });
  const causeOf = async (run) => (await run).result().catch(({ cause }) => cause.cause ?? cause);

  test("leaves the name free for a retry when a later step fails, and spares another's account", async () => {
    charge = () => Promise.reject(ApplicationFailure.nonRetryable('Declined'));
    expect(await causeOf(subscribe('mira'))).toMatchObject({ message: 'Declined' });
    charge = async () => undefined;
    const id = await (await subscribe('mira')).result();
    expect(await causeOf(subscribe('mira'))).toMatchObject({ type: 'conflict' });
    expect(await dibs.owner('username', 'mira')).toMatchObject({ id });
  });

  test('leaves it free when it is cancelled, and its registration arrives afterwards', async () => {
    let release;
    proxy.next.push(
      (request, forward) => new Promise((resolve) => (release = () => forward(request).then(resolve))),
    );
    const run = await subscribe('noor');
    await until(() => release);
    await run.cancel();
    expect(await causeOf(run)).toMatchObject({ name: 'CancelledFailure' });
    await release();
    expect(await dibs.isFree({ username: 'noor' })).toBe(true);
  });
});
