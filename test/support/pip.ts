import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { cachedTool } from './cache.js';

const python = (...args) => execFileSync('python3', args, { encoding: 'utf8' }).trim();

/** How to run the program of a package that pip fetches the first time. */
export function pipProgram(name, version) {
  // It may have compiled parts, which suit one version of Python.
  const [interpreter, tag] = python(
    '-c',
    'import sys; print(sys.executable, sys.implementation.cache_tag, sep="\\n")',
  ).split('\n');
  const home = cachedTool(`${name}-${version}-${tag}`, (draft) =>
    python(
      '-m',
      'pip',
      'install',
      '--quiet',
      '--no-warn-conflicts',
      '--target',
      draft,
      `${name}==${version}`,
    ),
  );
  return { command: [interpreter, join(home, 'bin', name)], env: { PYTHONPATH: home } };
}
