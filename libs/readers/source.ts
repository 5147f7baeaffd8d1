import { randomUUID } from 'node:crypto';
import { readSync } from 'node:fs';
import { type FileHandle, open, unlink, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { UnreadableFile } from './unreadable.ts';

/** Far below the row limit, so a row that is too long is noticed before much more of it is held. */
const CHUNK_BYTES = 64 * 1024;

/** The bytes of a file, from the start each time it is iterated. */
export type Bytes = Iterable<Buffer>;

export interface Source extends Bytes {
  close(): Promise<void>;
}

const CAUSES: Partial<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EACCES: 'permission is denied',
  EISDIR: 'it is a folder',
};

/** Opens a file, or standard input for `-`. */
export async function openSource(path: string): Promise<Source> {
  try {
    const file = path === '-' ? await spool(process.stdin) : await openSeekable(path);
    return { [Symbol.iterator]: () => chunksOf(file), close: () => file.close() };
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException;
    throw new UnreadableFile(`Cannot read ${path}: ${CAUSES[code] ?? message}.`);
  }
}

async function openSeekable(path: string): Promise<FileHandle> {
  const file = await open(path);
  return (await file.stat()).isFile() ? file : spool(file.createReadStream());
}

/** A pipe can be read only once, and a file is checked to its end before its first row is imported. */
async function spool(pipe: Readable): Promise<FileHandle> {
  const path = join(tmpdir(), `dibs-import-${randomUUID()}`);
  const copy = await open(path, 'wx+', 0o600);
  // Without a name, the copy of people's data goes when the process does, however it ends.
  await unlink(path);
  try {
    await writeFile(copy, pipe);
    return copy;
  } catch (error) {
    await copy.close();
    throw error;
  }
}

function* chunksOf(file: FileHandle): Generator<Buffer> {
  for (let position = 0; ;) {
    const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
    const length = readSync(file.fd, chunk, { position });
    if (length === 0) return;
    position += length;
    yield chunk.subarray(0, length);
  }
}
