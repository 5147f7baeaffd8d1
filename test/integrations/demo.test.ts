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

/** The demo's servers, once it has begun its story. */
async function runningServers() {
  await demo.printed(/^1\. /m);
  const [systems, dibs] = (await readdir(TMPDIR)).sort();
  const servers = [`${dibs}/postgres`, `${dibs}/temporal`, `${systems}/data/postgres`].map((path) =>
    JSON.parse(readFileSync(join(TMPDIR, `${path}.pid.json`), 'utf8')),
  );
  expect(servers.filter(isAlive)).toHaveLength(3);
  return servers;
}

test('the demo tells its story, and leaves nothing behind', async () => {
  const servers = await runningServers();
  const { code, stdout, stderr } = await demo.ended;

  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout.match(/(?<=^ {3}).+/gm)).toEqual([
    'users:   inserts mira',
    'billing: saves mira',
    '=> mira is registered. Users: mira. Billing: mira.',
    'users:   inserts noor',
    'billing: refuses noor',
    'users:   deletes noor',
    '=> noor is refused (blocked). Users: mira. Billing: mira.',
    'users:   inserts noor',
    'billing: saves noor',
    '=> noor is registered. Users: mira, noor. Billing: mira, noor.',
    'users:   inserts lena',
    'billing: saves lena',
    'billing: answers 500',
    'billing: deletes lena',
    'users:   deletes lena',
    '=> lena is refused (provision_failed). Users: mira, noor. Billing: mira, noor.',
    '=> 1 registered, 49 refused (taken)',
    '=> rnira is refused (similar)',
    'users:   suspends mira',
    'billing: answers 500',
    '=> billing is behind, users is in_step',
    'billing: suspends mira',
    '=> billing is in_step, users is in_step',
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
