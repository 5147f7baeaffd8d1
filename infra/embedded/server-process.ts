import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { identify, isAlive, readLiveRecord, writeRecord } from './process-identity.ts';

/** Long enough for crash recovery on a slow, busy machine. */
const START_TIMEOUT_MS = 90_000;
/** Both servers survive being killed, so a slow shutdown is not worth a longer wait. */
const STOP_TIMEOUT_MS = 10_000;
/** Short beside a server's start, which takes a few hundred milliseconds at best. */
export const POLL_INTERVAL_MS = 50;

/**
 * Leaves a watcher on the parent's pipe, then becomes the server. The pipe closes however the parent
 * ends, `kill -9` included. The watcher signals its own process group, whose id cannot have been reused.
 */
const DIE_WITH_PARENT = 'exec 3<&0; (read -r _ <&3; kill -INT 0) & exec "$@" 3<&- </dev/null';

export interface Server {
  pid: number;
  /** Resolves when the process has ended, for whatever reason. Never rejects. */
  exited: Promise<void>;
  stop: () => Promise<void>;
}

export interface Launch {
  /** Names the process in errors, and its `.log` and `.pid.json` files in `dir`. */
  name: string;
  dir: string;
  command: string[];
  /** For a server that is slower to start than most. */
  startTimeoutMs?: number;
  env?: Record<string, string>;
  user?: { uid: number; gid: number } | undefined;
}

/** Starts a server, and resolves once `probe` does. A server that never gets there is stopped. */
export async function startServer(launch: Launch, probe: () => Promise<unknown>): Promise<Server> {
  const { child, server } = await spawnTied(launch);
  const { startTimeoutMs = START_TIMEOUT_MS } = launch;
  const deadline = Date.now() + startTimeoutMs;
  for (;;) {
    try {
      await probe();
      return server;
    } catch (cause) {
      if (child.exitCode !== null || child.signalCode !== null) throw failure(launch, lastComplaint(launch));
      if (Date.now() > deadline) {
        await server.stop();
        throw failure(launch, `not ready after ${startTimeoutMs / 1000} s: ${String(cause)}`);
      }
    }
    await sleep(POLL_INTERVAL_MS);
  }
}

/** Runs a set-up command that, like a server, must not outlive this process. */
export async function runToEnd(launch: Launch): Promise<void> {
  const { child, server } = await spawnTied(launch);
  await server.exited;
  if (child.exitCode !== 0) throw failure(launch, lastComplaint(launch));
}

/** Ends the process that an earlier start left under this name, if it still runs. */
export async function reapOrphan(dir: string, name: string): Promise<void> {
  const orphan = readLiveRecord(pidFile(dir, name));
  if (!orphan) return;
  const signal = (kind: NodeJS.Signals) => {
    try {
      if (isAlive(orphan)) process.kill(orphan.pid, kind);
    } catch (error) {
      if (isAlive(orphan)) throw error;
    }
  };
  const killAt = Date.now() + STOP_TIMEOUT_MS;
  signal('SIGINT');
  signal('SIGCONT');
  while (isAlive(orphan)) {
    if (Date.now() > killAt) signal('SIGKILL');
    await sleep(POLL_INTERVAL_MS);
  }
}

async function spawnTied({ name, dir, command, env, user }: Launch) {
  const log = openSync(logFile(dir, name), 'w', 0o600);
  const child = spawn('/bin/sh', ['-c', DIE_WITH_PARENT, name, ...command], {
    // A process group of its own: Ctrl-C must not stop a server before the parent has drained.
    detached: true,
    stdio: ['pipe', log, log],
    cwd: '/',
    // Dibs's own settings (PG*, TEMPORAL_*, its secrets) are not meant for the servers.
    env: { PATH: process.env.PATH, HOME: process.env.HOME, LC_ALL: 'C', ...env },
    ...user,
  });
  closeSync(log);
  await once(child, 'spawn');
  const pid = child.pid as number;
  writeRecord(pidFile(dir, name), identify(pid));

  const exited = once(child, 'exit').then(() => {
    child.stdin?.destroy();
  });
  async function stop() {
    const overdue = setTimeout(() => child.kill('SIGKILL'), STOP_TIMEOUT_MS);
    // To PostgreSQL, SIGINT means "do not wait for the clients to leave".
    child.kill('SIGINT');
    await exited;
    clearTimeout(overdue);
  }
  return { child, server: { pid, exited, stop } };
}

function lastComplaint({ dir, name }: Launch): string {
  const lines = readFileSync(logFile(dir, name), 'utf8').trim().split('\n');
  return lines.findLast((line) => /fatal|panic|error/i.test(line)) ?? (lines.at(-1) || 'it ended silently');
}

function failure({ dir, name }: Launch, cause: string): Error {
  return new Error(`${name} failed: ${cause.replace(/\s+/g, ' ')} (see ${logFile(dir, name)})`);
}

const logFile = (dir: string, name: string) => join(dir, `${name}.log`);
const pidFile = (dir: string, name: string) => join(dir, `${name}.pid.json`);
