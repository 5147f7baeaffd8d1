import { spawnSync } from 'node:child_process';
import { accessSync, constants, statSync } from 'node:fs';
import { delimiter, resolve } from 'node:path';

/** Ample for loading a large program from a cold disk. */
const DESCRIBE_TIMEOUT_MS = 30_000;

/** Every program of this name, in the order of `PATH`. */
export function findOnPath(name: string): string[] {
  const folders = (process.env.PATH ?? '').split(delimiter).filter(Boolean);
  return folders.map((folder) => resolve(folder, name)).filter(isProgram);
}

export function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** What a program prints of itself, such as its version or its help. Empty if it does not run. */
export function describeProgram(path: string, ...args: string[]): string {
  const { status, stdout } = spawnSync(path, args, { encoding: 'utf8', timeout: DESCRIBE_TIMEOUT_MS });
  return status === 0 ? stdout : '';
}
