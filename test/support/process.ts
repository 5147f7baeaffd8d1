import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** Runs a built program, with none of the developer's own settings. */
export function runNode(program, args, { env = {}, cwd, flags = [] }) {
  const { PATH, HOME, TMPDIR, TEMPORAL_CLI_PATH, XDG_CACHE_HOME } = process.env;
  const child = spawn(process.execPath, [...flags, resolve(ROOT, 'dist', program), ...args], {
    cwd,
    env: { PATH, HOME, TMPDIR, TEMPORAL_CLI_PATH, XDG_CACHE_HOME, ...env },
  });
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  const ended = once(child, 'close').then(([code]) => ({ code, ...output }));

  return {
    child,
    output,
    ended,
    stop(signal = 'SIGTERM') {
      child.kill(signal);
      return ended;
    },
    /** Resolves with the match once the program has printed it, and rejects if the program ends first. */
    printed: (pattern) =>
      new Promise((found, reject) => {
        const look = () => {
          const match = pattern.exec(output.stdout);
          if (!match) return;
          child.stdout.off('data', look);
          found(match);
        };
        child.stdout.on('data', look);
        look();
        ended.then(({ code, stdout, stderr }) => reject(new Error(`Ended with ${code}: ${stdout}${stderr}`)));
      }),
  };
}

/** A test's process ends before optimized code has paid for its compiling, and a small heap is collected too often. */
const SHORT_LIFE = ['--no-opt', '--min-semi-space-size=32', '--max-semi-space-size=32'];

/** Runs `dibs` from the run's bundle, which starts sooner. Without one, or if `unbundled`, it runs as it does for users. */
export function runDibs(args, { unbundled, ...options }) {
  const bundle = process.env.TEST_DIBS;
  if (unbundled || !bundle) return runNode('apps/cli/main.js', args, options);
  return runNode(bundle, args, { ...options, flags: SHORT_LIFE });
}
