import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** Runs a built program, with none of the developer's own settings. */
export function runNode(program, args, { env = {}, cwd }) {
  const { PATH, HOME, TMPDIR, TEMPORAL_CLI_PATH, XDG_CACHE_HOME } = process.env;
  const child = spawn(process.execPath, [`${ROOT}dist/${program}`, ...args], {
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
      new Promise((resolve, reject) => {
        const look = () => {
          const match = pattern.exec(output.stdout);
          if (!match) return;
          child.stdout.off('data', look);
          resolve(match);
        };
        child.stdout.on('data', look);
        look();
        ended.then(({ code, stdout, stderr }) => reject(new Error(`Ended with ${code}: ${stdout}${stderr}`)));
      }),
  };
}

export const runDibs = (args, options) => runNode('apps/cli/main.js', args, options);
