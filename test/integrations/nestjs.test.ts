import { randomBytes } from 'node:crypto';
import { NestFactory } from '@nestjs/core';
import { validate } from 'class-validator';
import { DibsModule, IsAvailable } from 'dibs/nestjs';
import { startDibs } from 'dibs/testing';
import { createDatabase } from '../support/dibs.ts';
import { importExample, startExample } from '../support/examples.ts';
import { loseAnswer, startHttpProxy } from '../support/http-proxy.ts';
import { tally, times } from '../support/http.ts';
import { until } from '../support/until.ts';

const API_KEY = 'k'.repeat(32);

// Each of the two servers reaches the other through a proxy.
let dibs, app, toDibs, toApp, client;

beforeAll(async () => {
  const PROVISION_SECRET = `whsec_${randomBytes(24).toString('base64')}`;
  [toDibs, toApp] = [await startHttpProxy(), await startHttpProxy()];
  const APP_DATABASE_URL = await createDatabase(process.env.TEST_DATABASE_URL);
  const { default: config } = await importExample('nestjs/dibs.config.mjs', {
    PROVISION_SECRET,
    APP_URL: toApp.url,
  });
  [app, dibs] = await Promise.all([
    startExample('nestjs', {
      PROVISION_SECRET,
      APP_DATABASE_URL,
      DIBS_URL: toDibs.url,
      DIBS_API_KEY: API_KEY,
    }),
    startDibs({ config: { ...config, apiKeys: [{ name: 'members', key: API_KEY, role: 'write' }] } }),
  ]);
  [toDibs.target, toApp.target, client] = [dibs.url, app.url, dibs.client];
});
afterEach(() => [toDibs, toApp].forEach((proxy) => proxy.reset()));
afterAll(() => Promise.all([app.stop(), dibs.stop(), toDibs.close(), toApp.close()]));

const form = (username) => ({ username, email: `${username}@example.com` });
const register = async (username) => (await client.accounts.create({ keys: form(username) })).value;
const member = async (id) => (await app.get(`/members/${id}`)).body;

describe('the example application', () => {
  test('signs a member up once, however often the form is sent', async () => {
    const send = () => app.post('/members', form('mira'), { 'Idempotency-Key': 'form-1' });
    const [first, second] = [await send(), await send()];
    expect([first.status, second.status]).toEqual([201, 201]);
    expect(second.body).toEqual(first.body);
    expect(await member(first.body.id)).toEqual({ id: first.body.id, ...form('mira') });
  });

  test('gives feedback by field, with free usernames, and does not say that an email is taken', async () => {
    await register('noor');
    const [taken, invalid, fine] = await Promise.all(
      [form('noor'), { username: 7, email: 'nowhere' }, { ...form('noor'), username: 'fresh' }].map((draft) =>
        app.post('/members/check', draft),
      ),
    );
    expect(taken.body.message).toEqual([
      expect.stringMatching(/^username: This is already taken.* Free: noor/),
    ]);
    expect(invalid.body.message).toEqual([
      expect.stringMatching(/^username: A key is a string/),
      expect.stringMatching(/^email: /),
    ]);
    expect(fine.status).toBe(200);
    expect((await app.post('/members/check', {})).body.message).toHaveLength(2);
  });

  test('lets one of many win, though the check told them all that the name was free', async () => {
    const racer = (index) => ({ username: 'wanted', email: `racer${index}@example.com` });
    expect(tally(await times(5, (index) => app.post('/members/check', racer(index))))).toEqual({ 200: 5 });
    expect(tally(await times(5, (index) => app.post('/members', racer(index))))).toEqual({ 201: 1, 409: 4 });
  });

  test('lets a form pass while Dibs is down, and says so in its log', async () => {
    toDibs.handle = () => undefined;
    expect((await app.post('/members/check', form('admin'))).status).toBe(200);
    await app.printed(/type username was not checked/);
  });
});

describe('the example provisioner', () => {
  /** Cancels a write once `handle` has seen its call to the provisioner, and returns that call. */
  async function cancelMidway(write, handle) {
    let call;
    toApp.handle = async (request, forward) => {
      if (JSON.parse(request.body).action === 'undo') return forward(request);
      await handle(request, forward);
      call = request;
    };
    const result = write();
    await client.operations.cancel(JSON.parse((await until(() => call)).body).operationId);
    expect(await result).toMatchObject({ code: 'cancelled' });
    return call;
  }

  test('takes no call that is unsigned or altered', async () => {
    const { id } = await register('signed');
    const [call] = toApp.seen;
    const altered = { ...call, body: call.body.replace('"create"', '"delete"') };
    expect((await toApp.forward(altered)).status).toBe(401);
    expect((await app.post('/provision', altered.body)).status).toBe(401);
    expect(await member(id)).toMatchObject({ username: 'signed' });
  });

  test('follows changes and closures, and a repeated call changes nothing', async () => {
    const { id } = await register('before');
    await client.accounts.change(id, { keys: { username: 'after' } });
    const [create, update] = toApp.seen;
    expect((await toApp.forward(create)).status).toBe(200);
    expect(await member(id)).toMatchObject({ username: 'after' });

    await client.accounts.close(id);
    expect((await toApp.forward(update)).status).toBe(200);
    expect(await member(id)).toMatchObject({ statusCode: 404 });
  });

  test('refuses an account that breaks its own rule', async () => {
    const result = await client.accounts.create({ keys: { username: 'no-email' } });
    expect(result).toMatchObject({ code: 'provision_refused', errors: [{ code: 'invalid' }] });
  });

  test.each([
    ['was applied', 'applied', loseAnswer],
    ['has not arrived', 'delayed', () => undefined],
  ])('undoes a create that %s, and refuses it when it comes late', async (_, id, handle) => {
    const late = await cancelMidway(() => client.accounts.create({ id, keys: form(id) }), handle);
    expect((await toApp.forward(late)).status).toBe(422);
    expect(await member(id)).toMatchObject({ statusCode: 404 });
  });

  test('undoes an update, and a repeat of that undo spares a later one', async () => {
    const { id } = await register('first');
    await cancelMidway(() => client.accounts.change(id, { keys: { username: 'second' } }), loseAnswer);
    expect(await member(id)).toMatchObject({ username: 'first' });

    const undo = toApp.seen.find(({ body }) => JSON.parse(body).action === 'undo');
    toApp.reset();
    await client.accounts.change(id, { keys: { username: 'third' } });
    expect((await toApp.forward(undo)).status).toBe(200);
    expect(await member(id)).toMatchObject({ username: 'third' });
  });
});

describe('@IsAvailable', () => {
  async function errorsOf(options, fields, apiKey = API_KEY) {
    class Profile {
      handle;
    }
    IsAvailable('username', options)(Profile.prototype, 'handle');
    const module = DibsModule.forRootAsync({ useFactory: async () => ({ url: toDibs.url, apiKey }) });
    await (await NestFactory.createApplicationContext(module, { logger: false })).close();
    return (await validate(Object.assign(new Profile(), fields))).map(({ constraints }) => constraints);
  }

  test("accepts an account's own key, and takes a message of the caller's", async () => {
    const { id } = await register('sasha');
    const options = { accountId: (profile) => profile.id, message: 'Pick another' };
    expect(await errorsOf(options, { id, handle: 'Sasha' })).toEqual([]);
    expect(await errorsOf(options, { handle: 'Sasha' })).toEqual([{ isAvailable: 'Pick another' }]);
  });

  test('checks within the scope that it reads from the form', async () => {
    await errorsOf({ scope: (profile) => profile.team }, { team: 'blue', handle: 'anyone' });
    expect(JSON.parse(toDibs.seen[0].body)).toEqual({ scope: 'blue', keys: { username: 'anyone' } });
  });

  test('does not hide a wrong API key', async () => {
    await expect(errorsOf({}, { handle: 'anyone' }, 'wrong')).rejects.toThrow('401');
  });
});
