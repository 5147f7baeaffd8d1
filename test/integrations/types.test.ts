import { spawnSync } from 'node:child_process';
import { defineConfig } from '../../libs/config/index.ts';
import { ROOT } from '../support/process.ts';

test('the compiler refuses each marked line in test/fixtures/types, and no other', () => {
  const args = ['node_modules/typescript/bin/tsc', '--project', 'test/fixtures/types'];
  const { status, stdout } = spawnSync(process.execPath, args, { cwd: ROOT, encoding: 'utf8' });
  expect({ status, stdout }).toEqual({ status: 0, stdout: '' });
});

test('defineConfig returns what it is given, in both forms', () => {
  const config = { rules: [] };
  expect(defineConfig(config)).toBe(config);
  expect(defineConfig()(config)).toBe(config);
});
