import { readFileSync } from 'node:fs';
import { chmod, mkdtemp, readdir, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isAlive } from '../../infra/embedded/process-identity.ts';
import { runNode } from '../support/process.ts';

let TMPDIR, demo;

beforeEach(async () => {
  TMPDIR = await mkdtemp(join(tmpdir(), 'dibs-demo-test-'));
  await chmod(TMPDIR, 0o755);
  // Settings that the demo must not follow.
  const env = { TMPDIR, DATABASE_URL: 'not a URL', DIBS_API_KEYS: 'mine', DIBS_CONFIG: 'missing.mjs' };
  demo = runNode('examples/demo.js', [], { env });
});
afterEach(async () => {
  await demo.stop();
  await rm(TMPDIR, { recursive: true, force: true });
});

/** The demo's PostgreSQL and Temporal, once it has begun its story. */
async function runningServers() {
  await demo.printed(/^1\. /m);
  const [folder] = await readdir(TMPDIR);
  const servers = ['postgres', 'temporal'].map((name) =>
    JSON.parse(readFileSync(join(TMPDIR, folder, '.dibs', `${name}.pid.json`), 'utf8')),
  );
  expect(servers.filter(isAlive)).toHaveLength(2);
  return servers;
}

test('the demo tells its story, and leaves nothing behind', async () => {
  const servers = await runningServers();
  const { code, stdout, stderr } = await demo.ended;

  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout.match(/(?<=^ {3}).+/gm)).toEqual([
    '1 registered, 49 refused (taken)',
    'alice: registered',
    'a1ice: refused (similar)',
    'noor: refused (provision_failed)',
    'Your system was told: create (saved), then undo (removed)',
    'The same username and email again: registered',
  ]);
  expect(servers.filter(isAlive)).toEqual([]);
  expect(await readdir(TMPDIR)).toEqual([]);
});

test('Ctrl-C stops the demo and its servers', async () => {
  const servers = await runningServers();
  const { code, stderr } = await demo.stop('SIGINT');

  expect({ code, stderr }).toEqual({ code: 130, stderr: '' });
  expect(servers.filter(isAlive)).toEqual([]);
  expect(await readdir(TMPDIR)).toEqual([]);
});
