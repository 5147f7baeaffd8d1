import { execFileSync } from 'node:child_process';
import { cachedTool } from '../support/cache.js';
import { ROOT, runNode } from '../support/process.ts';
import { releases, RELEASES } from '../support/releases.ts';

const git = (...args) => execFileSync('git', args, { cwd: ROOT, maxBuffer: Infinity });

/** A release is the commit that added its fixtures, unless it was mended after that. */
const MENDED = { '0.2.0': 'bdb9005' };
const commitOf = (release) =>
  MENDED[release] ?? String(git('log', '-1', '--format=%h', '--', `${RELEASES}/${release}`)).trim();

/** With its own dependencies, which may differ from this version's. It needs none of their install scripts. */
function build(commit, folder) {
  execFileSync('tar', ['-x'], { cwd: folder, input: git('archive', commit) });
  const env = { ...process.env, npm_config_ignore_scripts: 'true', npm_config_prefer_offline: 'true' };
  execFileSync(process.execPath, ['scripts/build.js'], { cwd: folder, env, stdio: 'pipe' });
}

// Just after a release, the newest is this very code, and users are upgrading from the one before it.
test.each(releases().slice(-2))(
  '%s, replaced one process at a time under load, breaks no promise',
  async (release) => {
    const commit = commitOf(release);
    const built = cachedTool(`release-${commit}`, (folder) => build(commit, folder));
    const args = ['--upgrade-from', built, '--roles', 'mixed', '--seed', '1', '--operations', '600'];
    const { code, stdout, stderr } = await runNode('bench/chaos/main.js', args, {}).ended;

    expect(stdout + stderr).toMatch(/^Violations: 0\n(?!The run proves too little)/m);
    expect(stdout.match(/^upgrade \w+/gm)).toEqual(['upgrade all', 'upgrade api', 'upgrade worker']);
    expect(code).toBe(0);
  },
  600_000,
);
