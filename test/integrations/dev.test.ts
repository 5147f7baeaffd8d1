import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from '../../infra/embedded/free-port.ts';
import { httpClient } from '../support/http.ts';
import { runDibs } from '../support/process.ts';

let cwd, env, running;
beforeAll(async () => {
  cwd = await mkdtemp(join(tmpdir(), 'dibs-dev-'));
  env = {
    PORT: await freePort(),
    DIBS_TEMPORAL_PORT: await freePort(),
    DIBS_TEMPORAL_UI_PORT: await freePort(),
  };
});
afterAll(async () => {
  await running?.stop();
  await rm(cwd, { recursive: true, force: true });
});

const cli = (args, moreEnv) => runDibs(args, { cwd, env: { ...env, ...moreEnv } }).ended;

async function dev(...args) {
  running = runDibs(['dev', ...args], { cwd, env });
  const [banner, curl] = await running.printed(/[^]*(curl .*)\n/);
  const ports = [...new Set(banner.match(/(?<=127\.0\.0\.1:)\d+/g))];
  return { curl, ports, api: httpClient(`http://127.0.0.1:${env.PORT}`) };
}

const isListening = (port) => {
  const socket = connect(port, '127.0.0.1');
  return once(socket, 'connect').then(
    () => Boolean(socket.destroy()),
    () => false,
  );
};

test('it starts everything, keeps the data through kill -9, and stops everything on Ctrl-C', async () => {
  await writeFile(
    join(cwd, 'shop.mjs'),
    `export default { keys: { product: { kind: 'name', scoped: true } } }`,
  );
  const first = await dev('--config', 'shop.mjs');
  const account = JSON.parse(execFileSync('sh', ['-c', first.curl], { stdio: 'pipe' }));
  const { value } = account.keys.product;
  expect((await fetch(`http://127.0.0.1:${env.DIBS_TEMPORAL_UI_PORT}`)).status).toBe(200);

  const inspected = await cli(['inspect', 'product', value, '--scope', account.scope, '--json']);
  expect(JSON.parse(inspected.stdout)).toMatchObject({
    status: 'taken',
    holders: [{ accountId: account.id }],
  });
  expect((await cli(['dev'])).stderr).toMatch(/^dibs: Another dibs dev .*\n$/);

  await running.stop('SIGKILL');
  const { api, ports } = await dev('--config', 'shop.mjs');
  expect(await api.owner('product', value, account.scope)).toEqual(account);
  expect(await Promise.all(ports.map(isListening))).toEqual([true, true, true, true]);

  expect(await running.stop('SIGINT')).toMatchObject({ code: 0, stderr: '' });
  expect(await Promise.all(ports.map(isListening))).toEqual([false, false, false, false]);
  expect((await cli(['stuck'])).stderr).toMatch(/No "dibs dev" is running/);
});

test.each([
  [{ HOST: '0.0.0.0' }, /Set DIBS_API_KEYS/],
  [{ PORT: 'http' }, /PORT: /],
  [{ DIBS_CONFIG: 'broken.mjs' }, /broken\.mjs: keys\.email\.kind: /],
  [{ DIBS_TEMPORAL_PORT: new URL(process.env.TEST_DATABASE_URL).port }, /Set DIBS_TEMPORAL_PORT/],
])('a bad setting (%#) ends it with the cause in one line', async (setting, cause) => {
  await writeFile(join(cwd, 'broken.mjs'), `export default { keys: { email: { kind: 'mail' } } }`);
  const { code, stderr } = await cli(['dev'], setting);
  expect([code, ...stderr.split('\n')]).toEqual([1, expect.stringMatching(cause), '']);
});
