import { randomUUID } from 'node:crypto';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { freePort } from '../infra/embedded/free-port.ts';
import { LOOPBACK } from '../infra/embedded/ports.ts';
import { startPostgres } from '../infra/embedded/postgres.ts';
import { startServer, type Server } from '../infra/embedded/server-process.ts';
import { startTemporal } from '../infra/embedded/temporal.ts';
import type { ConfigInput } from '../libs/config/config.ts';

export const DIBS = fileURLToPath(new URL('../apps/cli/main.js', import.meta.url));

/** A process that is still starting may hold a request instead of refusing it. */
const PROBE_TIMEOUT_MS = 2000;

/** A process of the stack, which comes back on the same port and files. */
export class Member<Started extends Server = Server> {
  private starts = 1;

  private constructor(
    readonly name: string,
    public server: Started,
    private readonly launch: (start: number) => Promise<Started>,
  ) {}

  static async start<Started extends Server>(name: string, launch: (start: number) => Promise<Started>) {
    return new Member(name, await launch(1), launch);
  }

  async kill(): Promise<void> {
    process.kill(this.server.pid, 'SIGKILL');
    await this.server.exited;
  }

  /** Call it once the process has ended. Resolves when the new one is ready. */
  async restart(): Promise<void> {
    this.server = await this.launch(++this.starts);
  }
}

export type Stack = Awaited<ReturnType<typeof startStack>>;

/** Starts PostgreSQL and Temporal in a temporary folder, on free ports. Nothing in it outlives this process. */
export async function startStack({ throwaway = false } = {}) {
  const dir = await mkdtemp(join(tmpdir(), 'dibs-stack-'));
  const apiKey = randomUUID();
  const members: Member[] = [];

  async function add<Started extends Server>(
    name: string,
    launch: (port: number, start: number) => Promise<Started>,
  ) {
    const port = await freePort();
    const member = await Member.start(name, (start) => launch(port, start));
    members.push(member);
    return member;
  }

  const [postgres, temporal] = await Promise.all([
    add('postgres', (port) => startPostgres({ dataDir: dir, port, throwaway })),
    add('temporal', (port) => startTemporal({ dataDir: dir, port, throwaway })),
  ]);

  /** Runs a built program that listens on PORT and answers 200 at /readyz. Each start has its own log in `dir`. */
  const startNode = (name: string, args: string[] | (() => string[]), env: Record<string, string> = {}) =>
    add(name, async (port, start) => {
      const url = `http://${LOOPBACK}:${port}`;
      const settings = {
        PORT: String(port),
        DATABASE_URL: postgres.server.url,
        TEMPORAL_ADDRESS: temporal.server.address,
        DIBS_API_KEYS: apiKey,
        ...env,
      };
      const command = [process.execPath, ...(typeof args === 'function' ? args() : args)];
      const launch = { name: `${name}.${start}`, dir, command, env: settings };
      return { ...(await startServer(launch, () => probe(url))), url };
    });

  return {
    dir,
    apiKey,
    postgres,
    temporal,
    startNode,

    /** `program` is asked at each start, so a restart can be an upgrade. `config` may be a module's source. */
    async startDibs(
      name: string,
      role: 'all' | 'api' | 'worker',
      config: ConfigInput | string = {},
      env: Record<string, string> = {},
      program = () => DIBS,
    ) {
      const file = join(dir, `${name}.config.mjs`);
      await writeFile(file, typeof config === 'string' ? config : `export default ${JSON.stringify(config)}`);
      return startNode(name, () => [program(), 'serve', '--role', role], { DIBS_CONFIG: file, ...env });
    },

    /** `keep` leaves the folder, with its logs and databases. */
    async stop({ keep = false } = {}): Promise<void> {
      const servers: Member[] = [postgres, temporal];
      for (const group of [members.filter((member) => !servers.includes(member)), servers]) {
        await Promise.all(group.map(({ server }) => server.stop()));
      }
      if (!keep) await rm(dir, { recursive: true, force: true });
    },
  };
}

async function probe(url: string): Promise<void> {
  const response = await fetch(`${url}/readyz`, { signal: AbortSignal.timeout(PROBE_TIMEOUT_MS) });
  await response.body?.cancel();
  if (!response.ok) throw new Error(`/readyz answered ${response.status}`);
}
