import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from '../../infra/embedded/free-port.ts';
import { startServer } from '../../infra/embedded/server-process.ts';
import { cachedTool } from './cache.js';
import { httpClient } from './http.ts';

const VERSION = process.env.TEST_KEYCLOAK_VERSION ?? '26.7.3';
/** The quick compiler alone: it starts in half the time, and the tests are short. */
const JAVA_OPTS_APPEND = '-XX:TieredStopAtLevel=1';
/** Keycloak 24 takes this flag only when it is built, and later versions when they start. */
const NO_CLUSTER =
  parseInt(VERSION) < 25
    ? { atBuild: ['--cache=local'], atStart: [] }
    : { atBuild: [], atStart: ['--cache=local'] };

function install(draft) {
  const run = (command, ...args) =>
    execFileSync(command, args, { cwd: draft, env: { ...process.env, JAVA_OPTS_APPEND }, stdio: 'inherit' });
  const artifact = `-Dartifact=org.keycloak:keycloak-quarkus-dist:${VERSION}:tar.gz`;
  run('mvn', '--quiet', '--batch-mode', 'dependency:copy', artifact, `-DoutputDirectory=${draft}`);
  const archive = join(draft, `keycloak-quarkus-dist-${VERSION}.tar.gz`);
  run('tar', '-xzf', archive, '--strip-components=1');
  rmSync(archive);
  run('bin/kc.sh', 'build', '--db=dev-mem', ...NO_CLUSTER.atBuild);
}

/** The real Keycloak, with its data in memory. Maven fetches it the first time. */
export async function startKeycloak() {
  const home = cachedTool(`keycloak-${VERSION}`, install);
  const dir = mkdtempSync(join(tmpdir(), 'dibs-keycloak-'));
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const password = randomUUID();

  const grant = (realm, fields) =>
    fetch(`${url}/realms/${realm}/protocol/openid-connect/token`, {
      method: 'POST',
      body: new URLSearchParams({ client_id: 'admin-cli', ...fields }),
    }).then((response) => response.json());
  const logIn = async (realm, username, password) =>
    (await grant(realm, { grant_type: 'password', username, password })).access_token;
  const asAdmin = async (path) =>
    httpClient(`${url}/admin/realms${path}`, {
      Authorization: `Bearer ${await logIn('master', 'admin', password)}`,
    });

  const flags = ['--http-enabled=true', '--http-host=127.0.0.1', `--http-port=${port}`];
  const server = await startServer(
    {
      name: 'keycloak',
      startTimeoutMs: 300_000,
      dir,
      command: [
        join(home, 'bin/kc.sh'),
        'start',
        '--optimized',
        '--hostname-strict=false',
        ...NO_CLUSTER.atStart,
        ...flags,
      ],
      env: {
        JAVA_OPTS_APPEND,
        ...(parseInt(VERSION) < 26
          ? { KEYCLOAK_ADMIN: 'admin', KEYCLOAK_ADMIN_PASSWORD: password }
          : { KC_BOOTSTRAP_ADMIN_USERNAME: 'admin', KC_BOOTSTRAP_ADMIN_PASSWORD: password }),
      },
    },
    async () => succeeded(await (await asAdmin('')).put('/master', { accessTokenLifespan: 3600 })),
  );

  /** A realm that is set up as docs/integrations.md says. */
  async function createRealm(realm, settings = {}) {
    const client = { clientId: 'dibs', secret: randomUUID(), serviceAccountsEnabled: true };
    const serviceAccount = (clientId, roles) => ({
      username: `service-account-${clientId}`,
      enabled: true,
      serviceAccountClientId: clientId,
      clientRoles: { 'realm-management': roles },
    });
    const made = await (
      await asAdmin('')
    ).post('', {
      realm,
      enabled: true,
      editUsernameAllowed: true,
      passwordPolicy: 'length(10)',
      clients: [client, { ...client, clientId: 'reader' }],
      users: [serviceAccount('dibs', ['manage-users']), serviceAccount('reader', ['view-users'])],
      ...settings,
    });
    succeeded(made);
    const admin = await asAdmin(`/${realm}`);
    const { body: profile } = await admin.get('/users/profile');
    for (const one of profile.attributes) if (one.name.endsWith('Name')) delete one.required;
    const setProfile = async (change) =>
      succeeded(await admin.put('/users/profile', { ...profile, ...change }));
    const tag = { name: 'dibsOperation', permissions: { view: ['admin'], edit: ['admin'] } };
    profile.attributes.push(tag);
    await setProfile({});
    return {
      admin,
      profile,
      setProfile,
      settings: { url, realm, clientId: 'dibs', clientSecret: client.secret },
      users: async (username) =>
        (await admin.get(`/users?${new URLSearchParams({ username, exact: true })}`)).body,
      /** Logs in, and gives a function that tells whether that session still works. */
      async startSession(username, password) {
        const { refresh_token } = await grant(realm, { grant_type: 'password', username, password });
        return async () =>
          'access_token' in (await grant(realm, { grant_type: 'refresh_token', refresh_token }));
      },
      canLogIn: async (username, password) => Boolean(await logIn(realm, username, password)),
    };
  }

  return { url, createRealm, stop: () => server.stop().then(() => rmSync(dir, { recursive: true })) };
}

function succeeded({ status, body }) {
  if (status >= 300) throw new Error(`Keycloak answered ${status}: ${JSON.stringify(body)}`);
}
