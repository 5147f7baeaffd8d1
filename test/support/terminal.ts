import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { until } from './until.ts';

const PROMPT = /<exit (\d+)>\n/;
/** Time enough for an `npm install`. */
const TIMEOUT_MS = 300_000;

/** Matches whole lines as a page shows them, where `…` stands for anything within a line. */
const patternOf = (shown) =>
  shown
    .replace(/[.*+?^${}()|[\]\\]/g, '\\$&')
    .replaceAll('…', '.*')
    .replaceAll('\n', ' *\n');

/** A shell, to type a page's commands into as a reader would. */
export function openTerminal({ cwd, env }) {
  const shell = spawn('bash', { cwd, env, detached: true });
  const closed = once(shell, 'close');
  let unread = '';
  let isBusy = false;
  shell.stdout.setEncoding('utf8').on('data', (text) => (unread += text));
  // The trap lets the shell outlive a Ctrl-C, as an interactive one does.
  shell.stdin.write('exec 2>&1; trap : INT\n');

  function type(command) {
    isBusy = true;
    shell.stdin.write(`${command}; echo "<exit $?>"\n`);
  }

  async function awaitPrompt() {
    const { 0: prompt, 1: code, index } = await until(() => PROMPT.exec(unread), TIMEOUT_MS);
    const output = unread.slice(0, index);
    unread = unread.slice(index + prompt.length);
    isBusy = false;
    return { code: Number(code), output };
  }

  /** Presses Ctrl-C, and waits for the prompt. */
  function interrupt() {
    process.kill(-shell.pid, 'SIGINT');
    return awaitPrompt();
  }

  return {
    interrupt,

    /** The command must succeed, and print exactly what is shown, if anything is. */
    async run(command, shown) {
      type(command);
      const output = expect.stringMatching(shown ? `^${patternOf(shown)}$` : '');
      expect({ command, ...(await awaitPrompt()) }).toEqual({ command, code: 0, output });
    },

    /** Starts a server, if there is a command, and waits until it has printed these lines in a row. */
    async watch(command, shown) {
      if (command) type(command);
      const pattern = new RegExp(`^${patternOf(shown)}`, 'm');
      await until(() => pattern.test(unread) || PROMPT.test(unread), TIMEOUT_MS / 3).catch(() => undefined);
      expect(unread).toMatch(pattern);
      const { 0: lines, index } = pattern.exec(unread);
      unread = unread.slice(index + lines.length);
    },

    /** Resolves once all that the shell started has ended too, since that holds its output open. */
    async close() {
      if (isBusy) await interrupt();
      shell.stdin.end();
      await closed;
    },
  };
}
