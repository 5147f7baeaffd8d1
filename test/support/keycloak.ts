import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from '../../infra/embedded/free-port.ts';
import { startServer } from '../../infra/embedded/server-process.ts';
import { cachedTool } from './cache.js';
import { httpClient } from './http.ts';

const VERSION = '26.7.3';
/** The quick compiler alone: it starts in half the time, and the tests are short. */
const JAVA_OPTS_APPEND = '-XX:TieredStopAtLevel=1';

function install(draft) {
  const run = (command, ...args) =>
    execFileSync(command, args, { cwd: draft, env: { ...process.env, JAVA_OPTS_APPEND }, stdio: 'inherit' });
  const artifact = `-Dartifact=org.keycloak:keycloak-quarkus-dist:${VERSION}:tar.gz`;
  run('mvn', '--quiet', '--batch-mode', 'dependency:copy', artifact, `-DoutputDirectory=${draft}`);
  const archive = join(draft, `keycloak-quarkus-dist-${VERSION}.tar.gz`);
  run('tar', '-xzf', archive, '--strip-components=1');
  rmSync(archive);
  run('bin/kc.sh', 'build', '--db=dev-mem');
}

/** The real Keycloak, with its data in memory. Maven fetches it the first time. */
export async function startKeycloak() {
  const home = cachedTool(`keycloak-${VERSION}`, install);
  const dir = mkdtempSync(join(tmpdir(), 'dibs-keycloak-'));
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const password = randomUUID();

  const logIn = (realm, username, password) =>
    fetch(`${url}/realms/${realm}/protocol/openid-connect/token`, {
      method: 'POST',
      body: new URLSearchParams({ grant_type: 'password', client_id: 'admin-cli', username, password }),
    }).then(async (response) => (await response.json()).access_token);
  const asAdmin = async (path) =>
    httpClient(`${url}/admin/realms${path}`, {
      Authorization: `Bearer ${await logIn('master', 'admin', password)}`,
    });

  const flags = ['--http-enabled=true', '--http-host=127.0.0.1', `--http-port=${port}`];
  const server = await startServer(
    {
      name: 'keycloak',
      dir,
      command: [
        join(home, 'bin/kc.sh'),
        'start',
        '--optimized',
        '--hostname-strict=false',
        '--cache=local',
        ...flags,
      ],
      env: { KC_BOOTSTRAP_ADMIN_USERNAME: 'admin', KC_BOOTSTRAP_ADMIN_PASSWORD: password, JAVA_OPTS_APPEND },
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
      canLogIn: async (username, password) => Boolean(await logIn(realm, username, password)),
    };
  }

  return { url, createRealm, stop: () => server.stop().then(() => rmSync(dir, { recursive: true })) };
}

function succeeded({ status, body }) {
  if (status >= 300) throw new Error(`Keycloak answered ${status}: ${JSON.stringify(body)}`);
}
