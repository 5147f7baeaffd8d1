import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import type { DibsConfig } from 'dibs';
import { freePort } from '../infra/embedded/free-port.ts';

const DIBS = fileURLToPath(new URL('../apps/cli/main.js', import.meta.url));

/** Settings that would lead to the user's own servers or data. */
const OWN_SETTINGS = /^(DIBS_|TEMPORAL_(?!CLI_PATH$)|(DATABASE_URL|SMTP_URL|HOST)$)/;

/** Runs `work` against a `dibs dev` on free ports, then stops it and deletes its data. So does the signal. */
export async function withThrowawayDibs(
  config: DibsConfig,
  signal: AbortSignal,
  work: (url: string) => Promise<void>,
): Promise<void> {
  const cwd = await mkdtemp(join(tmpdir(), 'dibs-demo-'));
  const env = {
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !OWN_SETTINGS.test(name))),
    TMPDIR: cwd,
    PORT: '0',
    DIBS_TEMPORAL_PORT: String(await freePort()),
    DIBS_TEMPORAL_UI_PORT: String(await freePort()),
    LOG_LEVEL: 'silent',
  };
  await writeFile(join(cwd, 'dibs.config.mjs'), `export default ${JSON.stringify(config)}`);

  const dibs = spawn(process.execPath, [DIBS, 'dev'], { cwd, env, stdio: ['ignore', 'pipe', 'inherit'] });
  const ended = once(dibs, 'exit');
  const stop = () => dibs.kill();
  signal.addEventListener('abort', stop);
  try {
    signal.throwIfAborted();
    await work(await readUrl(dibs.stdout));
  } finally {
    stop();
    await ended;
    await rm(cwd, { recursive: true, force: true });
  }
}

async function readUrl(banner: NodeJS.ReadableStream): Promise<string> {
  for await (const line of createInterface(banner)) {
    const url = /^\s*API\s+(http\S+)/.exec(line)?.[1];
    if (url) return url;
  }
  throw new Error('Dibs did not start.');
}
