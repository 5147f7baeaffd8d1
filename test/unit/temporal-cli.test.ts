import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { findTemporalCli } from '../../infra/embedded/temporal-cli.ts';

const { jest } = import.meta;

let dir, said;
beforeEach(() => {
  dir = fs.mkdtempSync(join(tmpdir(), 'dibs-cli-'));
  fs.mkdirSync(join(dir, 'bin'));
  jest.replaceProperty(process, 'env', { PATH: join(dir, 'bin'), XDG_CACHE_HOME: dir });
  said = '';
  jest.spyOn(process.stderr, 'write').mockImplementation((text) => (said += text));
  installer('python3', '--target');
});
afterEach(() => {
  jest.restoreAllMocks();
  fs.rmSync(dir, { recursive: true });
});

const program = (name, script) =>
  fs.writeFileSync(join(dir, 'bin', name), `#!/bin/sh\nPATH=/usr/bin:/bin\n${script}\n`, { mode: 0o755 });

/** Installs a CLI whose text is the installer's name, in the folder that follows `flag`. */
const installer = (name, flag) =>
  program(
    name,
    `until [ "$1" = ${flag} ]; do shift; done
     mkdir -p "$2/bin"; printf ${name} > "$2/bin/temporal"; chmod +x "$2/bin/temporal"`,
  );

async function sourceFor(name) {
  const isNew = fs.mkdirSync(join(dir, name), { recursive: true }) !== undefined;
  return fs.readFileSync(await findTemporalCli(join(dir, name), isNew), 'utf8');
}

test("a new store gets conda-forge's CLI, and an old one keeps the CLI that made it", async () => {
  expect(await sourceFor('old')).toBe('python3');
  installer('micromamba', '--prefix');
  expect([await sourceFor('new'), await sourceFor('old')]).toEqual(['micromamba', 'python3']);
  fs.rmSync(join(dir, 'bin', 'micromamba'));
  expect(await sourceFor('new')).toBe('micromamba');
});

test("the user's own CLI comes first, and its store never goes back to conda-forge's", async () => {
  installer('micromamba', '--prefix');
  await sourceFor('store');
  program('temporal', 'own');
  expect(await sourceFor('store')).toContain('own');
  fs.rmSync(join(dir, 'bin', 'temporal'));
  expect(await sourceFor('store')).toBe('python3');
});

test('a micromamba that fails is named, and the wheel is taken', async () => {
  program('micromamba', 'echo "critical libmamba No network" >&2; exit 1');
  expect(await sourceFor('store')).toBe('python3');
  expect(said).toContain('micromamba failed (critical libmamba No network)');
});
