import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { DIBS } from './stack.ts';

/** Makes the process print its own peak as it ends, which sampling from outside could miss. */
const PRINT_PEAK = `data:text/javascript,process.on('exit', () => console.error('peak', process.resourceUsage().maxRSS))`;

const ROWS_PER_WRITE = 10_000;

const ordinaryEmail = (name: string) => `${name}@example.com`;

export interface ImportFigures {
  seconds: number;
  rowsPerSecond: number;
  peakMemoryBytes: number;
}

/**
 * Times the real `dibs import`, from its start to its exit, on a CSV file whose rows have an id, an email, a username
 * and a field of data. It uses the default configuration, and leaves its accounts in the database.
 */
export async function measureImport(
  databaseUrl: string,
  rows: number,
  emailOf = ordinaryEmail,
): Promise<ImportFigures> {
  const dir = await mkdtemp(join(tmpdir(), 'dibs-bench-'));
  try {
    await writeFile(join(dir, 'accounts.csv'), csv(rows, emailOf));
    const started = performance.now();
    const { stdout, stderr } = await promisify(execFile)(
      process.execPath,
      ['--import', PRINT_PEAK, DIBS, 'import', 'accounts.csv', '--json'],
      { cwd: dir, env: { DATABASE_URL: databaseUrl } },
    );
    const seconds = (performance.now() - started) / 1000;

    const { imported } = JSON.parse(stdout) as { imported: number };
    const peakKibibytes = /^peak (\d+)$/m.exec(stderr)?.[1];
    if (imported !== rows || !peakKibibytes) throw new Error(`The import went wrong: ${stdout}${stderr}`);
    return { seconds, rowsPerSecond: rows / seconds, peakMemoryBytes: Number(peakKibibytes) * 1024 };
  } finally {
    await rm(dir, { recursive: true, force: true });
  }
}

/** The keys are random, as real ones are: in sorted order they would only ever touch one page of each index. */
function* csv(rows: number, emailOf: (name: string) => string): Generator<string> {
  const run = randomBytes(4).toString('hex');
  yield 'id,email,username,city\n';
  for (let first = 0; first < rows; first += ROWS_PER_WRITE) {
    yield Array.from({ length: Math.min(ROWS_PER_WRITE, rows - first) }, (_, offset) => {
      const name = randomBytes(8).toString('hex');
      return `${run}-${first + offset},${emailOf(name)},${name},Lisbon\n`;
    }).join('');
  }
}
