import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, readdir, rm, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { identify, readLiveRecord, writeRecord, type ProcessIdentity } from './process-identity.ts';

/** Where a running `dibs dev` keeps its servers, for the other commands. */
interface Running {
  databaseUrl: string;
  schema?: string;
  temporalAddress: string;
  temporalNamespace?: string;
  temporalUiUrl?: string | undefined;
  configFile?: string | undefined;
}

interface DataDirLock {
  publish(running: Running): void;
  release(): Promise<void>;
}

interface Holder extends ProcessIdentity {
  running?: Running;
}

const HOLDER_FILE = /^holder-[\da-f-]{36}\.json$/;

/** Creates the data directory if need be, keeps it out of git, and returns its absolute path. */
export async function createDataDir(dataDir: string): Promise<string> {
  const dir = resolve(dataDir);
  try {
    await mkdir(dir, { recursive: true });
    if (!existsSync(join(dir, '.gitignore'))) await writeFile(join(dir, '.gitignore'), '*\n');
  } catch (cause) {
    const { code = 'unknown cause' } = cause as NodeJS.ErrnoException;
    throw new Error(`Cannot keep data in ${dir} (${code}). Set DIBS_DATA_DIR to a writable folder.`, {
      cause,
    });
  }
  return dir;
}

/**
 * Each contender writes a file of its own and only then looks for others, so two can never both
 * miss each other. With one shared lock file, two could both take it over from a dead holder.
 */
export async function lockDataDir(dataDir: string): Promise<DataDirLock> {
  const dir = await createDataDir(dataDir);
  const ownFile = join(dir, `holder-${randomUUID()}.json`);
  const self = identify(process.pid);
  const release = () => rm(ownFile, { force: true });
  writeRecord(ownFile, self);

  for (const file of await holderFiles(dir)) {
    if (file === ownFile) continue;
    const rival = readLiveRecord(file);
    if (rival) {
      await release();
      throw new Error(
        `Another dibs dev (pid ${rival.pid}) is using ${dir}. Stop it, or set DIBS_DATA_DIR to another folder.`,
      );
    }
    await rm(file, { force: true });
  }

  return {
    publish(running) {
      const holder: Holder = { ...self, running };
      writeRecord(ownFile, holder);
    },
    release,
  };
}

/** What the live `dibs dev` on this data directory has published, if there is one. */
export async function findRunning(dataDir: string): Promise<Running | undefined> {
  if (!existsSync(dataDir)) return undefined;
  for (const file of await holderFiles(dataDir)) {
    const holder: Holder | undefined = readLiveRecord(file);
    if (holder?.running) return holder.running;
  }
  return undefined;
}

async function holderFiles(dir: string): Promise<string[]> {
  return (await readdir(dir)).filter((name) => HOLDER_FILE.test(name)).map((name) => join(dir, name));
}
