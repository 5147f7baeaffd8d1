import { execFileSync } from 'node:child_process';
import { cachedTool } from '../support/cache.js';
import { ROOT, runNode } from '../support/process.ts';

/** Version 0.2.0. */
const RELEASED = 'bdb9005';

/** With its own dependencies, some of which this version no longer has. It needs none of their install scripts. */
function build(folder) {
  const input = execFileSync('git', ['archive', RELEASED], { cwd: ROOT, maxBuffer: Infinity });
  execFileSync('tar', ['-x'], { cwd: folder, input });
  const env = { ...process.env, npm_config_ignore_scripts: 'true', npm_config_prefer_offline: 'true' };
  execFileSync(process.execPath, ['scripts/build.js'], { cwd: folder, env, stdio: 'pipe' });
}

test('the released version, replaced one process at a time under load, breaks no promise', async () => {
  const release = cachedTool(`release-${RELEASED}`, build);
  const args = ['--upgrade-from', release, '--roles', 'mixed', '--seed', '1', '--operations', '600'];
  const { code, stdout, stderr } = await runNode('bench/chaos/main.js', args, {}).ended;

  expect(stdout + stderr).toMatch(/^Violations: 0\n(?!The run proves too little)/m);
  expect(stdout.match(/^upgrade \w+/gm)).toEqual(['upgrade all', 'upgrade api', 'upgrade worker']);
  expect(code).toBe(0);
}, 600_000);
