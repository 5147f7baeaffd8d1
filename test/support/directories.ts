import { keysOf, openEntry } from './calls.ts';
import { startHttpProxy } from './http-proxy.ts';
import { errorsOf } from './http.ts';
import { startKeycloak } from './keycloak.ts';
import { startScim } from './scim.ts';

export const json = (status, body, headers) => ({
  status,
  headers: { 'content-type': 'application/json', ...headers },
  body: JSON.stringify(body),
});
export const refusalOf = (result) => errorsOf({ body: result });
export const failureOf = (sending) =>
  sending.then(
    () => 'It did not fail',
    (error) => error,
  );

/** The real Keycloak and SCIM server for a file's tests, behind a proxy that can make them careless. */
export function useDirectories() {
  const servers = {};
  beforeAll(async () => {
    [servers.keycloak, servers.scim, servers.proxy] = [
      await startKeycloak(),
      await startScim(),
      await startHttpProxy(),
    ];
    servers.realm = await servers.keycloak.createRealm('shop');
  }, 900_000);
  afterEach(() => servers.proxy.reset());
  afterAll(() => Promise.all([servers.keycloak.stop(), servers.scim.stop(), servers.proxy.close()]));

  function proxied(settings, more) {
    servers.proxy.target = settings.url;
    return { ...settings, url: servers.proxy.url, ...more };
  }
  const patch = (id, value) =>
    servers.scim.admin.patch(`/Users/${id}`, {
      schemas: ['urn:ietf:params:scim:api:messages:2.0:PatchOp'],
      Operations: [{ op: 'replace', value }],
    });

  const SYSTEMS = {
    keycloak: {
      settings: (more, { settings } = servers.realm) => proxied(settings, more),
      open: (...given) => openEntry({ keycloak: SYSTEMS.keycloak.settings(...given) }),
      users: (name) => servers.realm.users(name),
      emailOf: (user) => user.email,
      isEnabled: (user) => user.enabled,
      addStranger: (username) => servers.realm.admin.post('/users', keysOf(username)),
      setEmail: (id, email) => servers.realm.admin.put(`/users/${id}`, { email }),
      setEnabled: (id, enabled) => servers.realm.admin.put(`/users/${id}`, { enabled }),
      remove: (id) => servers.realm.admin.delete(`/users/${id}`),
    },
    scim: {
      settings: (more) => proxied(servers.scim.settings, more),
      open: (more) => openEntry({ scim: SYSTEMS.scim.settings(more) }),
      users: (name) => servers.scim.users(name),
      emailOf: (user) => user.emails?.[0].value,
      isEnabled: (user) => user.active,
      addStranger: (userName, externalId) =>
        servers.scim.admin.post('/Users', {
          schemas: ['urn:ietf:params:scim:schemas:core:2.0:User'],
          userName,
          externalId,
          emails: [{ value: `${userName}@example.com` }],
        }),
      setEmail: (id, value) => patch(id, { emails: [{ value, primary: true }] }),
      setEnabled: (id, active) => patch(id, { active }),
      remove: (id) => servers.scim.admin.delete(`/Users/${id}`),
      patch,
    },
  };

  /** Has `handle` serve the next request about users with this method. */
  function onNext(method, handle) {
    servers.proxy.handle = (request, forward) => {
      if (request.method !== method || !/\/users/i.test(request.path)) return forward(request);
      servers.proxy.handle = forward;
      return handle(request, forward);
    };
  }

  return { servers, SYSTEMS, onNext };
}
