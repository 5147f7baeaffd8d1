import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ROOT } from '../support/process.ts';

const folder = mkdtempSync(join(tmpdir(), 'dibs-build-'));
afterAll(() => rmSync(folder, { recursive: true }));

test('installing with --omit=dev, which still brings TypeScript, succeeds and keeps what was built', () => {
  for (const file of ['scripts/build.js', 'package.json', 'package-lock.json', 'tsconfig.json']) {
    cpSync(join(ROOT, file), join(folder, file));
  }
  for (const path of ['node_modules/typescript', 'dist']) mkdirSync(join(folder, path), { recursive: true });
  writeFileSync(join(folder, 'dist/built.js'), '');

  const env = { npm_lifecycle_event: 'prepare', npm_command: 'ci' };
  const { status } = spawnSync(process.execPath, ['scripts/build.js'], { cwd: folder, env });
  expect(status).toBe(0);
  expect(existsSync(join(folder, 'dist/built.js'))).toBe(true);
});
