import { createConfig, lintFromString } from '@redocly/openapi-core';
import { RolesGuard } from '../../dist/apps/api/http/api-keys.js';
import { DibsClient } from '../../libs/client/index.ts';
import { startDibs } from '../support/dibs.ts';
import { httpClient } from '../support/http.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';

const ROLES = ['read', 'write', 'admin'];
const UNKNOWN = '00000000-0000-4000-8000-000000000000';

let dibs, provisioner, document, as;
beforeAll(async () => {
  provisioner = await startReceiver();
  const apiKeys = ROLES.map((role) => ({ name: `the-${role}`, key: `${role}-key`, role }));
  const config = {
    apiKeys,
    provision: provisioner.endpoint,
    signUp: { from: 'hello@example.com' },
    rules: [{ field: 'keys.email.domain', notIn: 'disposable' }],
  };
  // A key that is in both places has its named role.
  dibs = await startDibs({ config, env: { DIBS_API_KEYS: 'test-key,read-key' } });
  as = Object.fromEntries(
    apiKeys.map(({ key, role }) => [role, httpClient(dibs.url, { Authorization: `Bearer ${key}` })]),
  );
  document = (await dibs.get('/openapi.json')).body;
});
afterEach(() => void provisioner.reset());
afterAll(() => Promise.all([dibs.close(), provisioner.close()]));

const routes = () =>
  Object.entries(document.paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => ({ path, method, ...operation })),
  );

/** Written from the manual, not from the routes. */
function leastRole({ method, path }) {
  if (path.startsWith('/v1/syncs/')) return 'admin';
  if (method === 'get' || path === '/v1/checks') return 'read';
  return /^\/v1\/(accounts(?!.*(restore|links))|reservations|verifications|operations.*cancel)/.test(path)
    ? 'write'
    : 'admin';
}

describe('roles', () => {
  test('every route admits the roles that it should, and documents what it answers', async () => {
    const closed = routes().filter(({ path }) => !path.startsWith('/public/'));
    expect(closed.length).toBeGreaterThan(30);
    for (const route of closed) {
      const { method, path, security, responses } = route;
      const ask = async (client) => (await client[method](path.replaceAll(/{\w+}/g, UNKNOWN))).status;
      const statuses = await Promise.all([httpClient(dibs.url), ...Object.values(as), dibs].map(ask));
      const least = ROLES.indexOf(leastRole(route));
      expect({
        route: `${method} ${path}`,
        security,
        refused: statuses.map((status) => [401, 403].includes(status) && status),
        undocumented: statuses.filter((status) => !responses[status]),
      }).toEqual({
        route: `${method} ${path}`,
        security: [{ bearer: [ROLES[least]] }],
        refused: [401, ...ROLES.map((_, rank) => rank < least && 403), false],
        undocumented: [],
      });
    }
    expect([
      (await httpClient(dibs.url).get('/metrics')).status,
      (await as.read.get('/metrics')).status,
    ]).toEqual([401, 200]);
  });

  test('a route that states no role is refused, even to an admin', () => {
    const response = { req: { path: '/v1/new' }, locals: { caller: { role: 'admin' } } };
    const context = {
      switchToHttp: () => ({ getResponse: () => response }),
      getHandler: () => () => 'secret',
    };
    expect(() => new RolesGuard().canActivate(context)).toThrow('HTTP 403');
  });

  test('only an admin may override', async () => {
    const { id } = await dibs.register({ username: 'plain' });
    const body = { keys: { username: 'admin' }, override: ['not_allowed'] };
    for (const path of ['/v1/accounts', '/v1/reservations', '/v1/checks']) {
      expect((await as.write.post(path, body)).body).toMatchObject({ status: 403, code: 'forbidden' });
    }
    expect((await as.write.patch(`/v1/accounts/${id}`, body)).status).toBe(403);
    expect((await as.admin.patch(`/v1/accounts/${id}`, body)).status).toBe(200);
  });

  test('a client learns its role, the key types and the lists, and throws on what it may not do', async () => {
    const client = new DibsClient({ url: dibs.url, apiKey: 'read-key' });
    expect(await client.me()).toEqual({ name: 'the-read', role: 'read' });
    expect((await dibs.get('/v1/me')).body).toEqual({ role: 'admin' });
    const [first] = (await client.keyTypes.list().page()).items;
    expect(first).toEqual({ name: 'username', kind: 'username', scoped: false, public: true });
    await dibs.put('/v1/lists/spare/entries/one');
    expect((await client.lists.list().page()).items).toEqual(
      expect.arrayContaining([
        { name: 'disposable', rules: [{ field: 'keys.email.domain', mustBeIn: false }] },
        { name: 'spare', rules: [] },
      ]),
    );
    await expect(client.lists.add('spare', 'two')).rejects.toHaveProperty('problem.code', 'forbidden');
  });
});

describe('an event names', () => {
  const actors = async (isMine) =>
    (await dibs.all('/v1/events'))
      .filter(({ data }) => isMine(data))
      .map(({ type, data }) => [type, data.actor]);

  test('the key that caused it, unless that has no name', async () => {
    await as.write.register({ username: 'acted' }, { id: 'acted' });
    await dibs.patch('/v1/accounts/acted', { data: { by: 'nobody' } });
    await as.write.delete('/v1/accounts/acted');
    await as.admin.post('/v1/accounts/acted/restore', {});
    await as.write.delete('/v1/accounts/acted?erase=true');
    expect(await actors(({ accountId }) => accountId === 'acted')).toEqual([
      ['account.created', 'the-write'],
      ['account.updated', undefined],
      ['account.closed', 'the-write'],
      ['account.restored', 'the-admin'],
      ['account.closed', 'the-write'],
      ['account.erased', 'the-write'],
    ]);

    const { id } = await as.write.reserve({ username: 'held' });
    await as.admin.delete(`/v1/reservations/${id}`);
    expect(await actors(({ reservationId }) => reservationId === id)).toEqual([
      ['reservation.created', 'the-write'],
      ['reservation.released', 'the-admin'],
    ]);
  });

  test('whoever asked for an operation that is refused, and whoever cancels or abandons one', async () => {
    provisioner.answer = () => 422;
    await as.write.post('/v1/accounts', { id: 'refused', keys: { username: 'refused' } });
    expect(await actors(({ accountId }) => accountId === 'refused')).toEqual([
      ['operation.failed', 'the-write'],
    ]);

    provisioner.answer = ({ action }) => (action === 'undo' ? 204 : 503);
    const end = async (id, verb, body) => {
      const started = await as.write.post(
        '/v1/accounts',
        { id, keys: { username: id } },
        { Prefer: 'wait=0' },
      );
      await as.admin.post(`/v1/operations/${started.body.id}/${verb}`, body);
      await until(async () => (await dibs.get(started.headers.location)).body.result);
      return actors(({ accountId }) => accountId === id);
    };
    expect(await end('cancelled', 'cancel')).toEqual([['operation.failed', 'the-admin']]);
    expect(await end('abandoned', 'abandon', { reason: 'Gone' })).toEqual([
      ['operation.failed', 'the-admin'],
      ['operation.abandoned', 'the-admin'],
    ]);
  });
});

describe('the OpenAPI document', () => {
  test("passes Redocly's recommended rules, without a warning", async () => {
    const config = await createConfig({ extends: ['recommended'] });
    const lint = async (doc) =>
      (await lintFromString({ source: JSON.stringify(doc), config })).map(
        ({ ruleId, location }) => `${ruleId} ${location[0].pointer}`,
      );
    expect(await lint(document)).toEqual([]);
    expect(await lint({ ...document, servers: [] })).toEqual(['no-empty-servers #/servers']);
  });

  test('names every operation shortly, and every body', () => {
    const bodies = routes().flatMap(({ requestBody, responses }) => [
      requestBody,
      ...Object.values(responses),
    ]);
    const schemas = bodies.flatMap((body) => Object.values(body?.content ?? {})).map(({ schema }) => schema);
    expect(schemas.filter((schema) => !schema.$ref)).toEqual([]);
    const { content } = document.paths['/v1/accounts/{id}'].patch.requestBody;
    expect(content['application/merge-patch+json']).not.toEqual(content['application/json']);
    for (const { operationId } of routes()) expect(operationId).toMatch(/^[a-z][A-Za-z]{3,20}$/);
  });

  test('has the headers and the fields that are really sent', async () => {
    const { responses } = document.paths['/v1/accounts'].post;
    const created = await dibs.post('/v1/accounts', { keys: { username: 'documented' } });
    await dibs.reserve({ username: 'awaited' });
    const refused = await dibs.post('/v1/accounts', { keys: { username: 'awaited' } });
    for (const { status, headers } of [created, refused]) {
      const sent = ['ETag', 'Location', 'Retry-After'].filter((name) => headers[name.toLowerCase()]);
      expect(Object.keys(responses[status].headers)).toEqual(sent);
    }
    const [event] = await dibs.all('/v1/events');
    for (const [name, payload] of Object.entries({ provision: provisioner.calls[0], event })) {
      const { $ref } = document.webhooks[name].post.requestBody.content['application/json'].schema;
      expect(Object.keys(payload).sort()).toEqual(
        document.components.schemas[$ref.split('/').at(-1)].required.sort(),
      );
    }
  });
});
