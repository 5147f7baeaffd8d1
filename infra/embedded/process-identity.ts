import { spawnSync } from 'node:child_process';
import { readFileSync, renameSync, writeFileSync } from 'node:fs';

/** One process, for good: a pid alone is handed out again, after a reboot most of all. */
export interface ProcessIdentity {
  pid: number;
  startedAt: string | undefined;
}

export function identify(pid: number): ProcessIdentity {
  return { pid, startedAt: process.platform === 'linux' ? startInProc(pid) : startInPs(pid) };
}

/** A zombie counts as dead: a container without an init process never reaps it. */
export function isAlive({ pid, startedAt }: ProcessIdentity): boolean {
  return startedAt !== undefined && identify(pid).startedAt === startedAt;
}

/** Readers see the whole record or none of it, and only its owner may read it. */
export function writeRecord(file: string, record: ProcessIdentity): void {
  writeFileSync(`${file}.new`, JSON.stringify(record), { mode: 0o600 });
  renameSync(`${file}.new`, file);
}

/** The record in `file`, if the process that it describes still runs. */
export function readLiveRecord(file: string): ProcessIdentity | undefined {
  try {
    const record = JSON.parse(readFileSync(file, 'utf8')) as ProcessIdentity;
    return isAlive(record) ? record : undefined;
  } catch (error) {
    // A power cut can leave the file empty, and has then ended the process too.
    if (error instanceof SyntaxError || isGone(error)) return undefined;
    throw error;
  }
}

function startInProc(pid: number): string | undefined {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
    // proc(5): after the command's name come the state and, 19 fields on, the start in ticks since boot.
    const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    const boot = readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim();
    // The first thread turns zombie while the others may still hold the ports and files.
    const ended = fields[0] === 'Z' && fields[17] === '1';
    return ended ? undefined : `${boot} ${String(fields[19])}`;
  } catch (error) {
    if (isGone(error)) return undefined;
    throw error;
  }
}

function startInPs(pid: number): string | undefined {
  const { stdout } = spawnSync('/bin/ps', ['-o', 'state=', '-o', 'lstart=', '-p', String(pid)], {
    encoding: 'utf8',
    env: { LC_ALL: 'C', TZ: 'UTC' },
  });
  return /^[^Z\s]\S*\s+(.+)/.exec(stdout.trim())?.[1];
}

function isGone(error: unknown): boolean {
  const { code } = error as NodeJS.ErrnoException;
  return code === 'ENOENT' || code === 'ESRCH';
}
