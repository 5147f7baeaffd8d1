// Debian's own PostgreSQL and PgBouncer, as an operator would have them. `.ci/run` installs both.
import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { chown, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import { freePort } from '../../infra/embedded/free-port.ts';
import { runToEnd, startServer } from '../../infra/embedded/server-process.ts';

const VERSIONS = '/usr/lib/postgresql';
const PGBOUNCER = '/usr/sbin/pgbouncer';
export const PASSWORD = 'hunter2';

export async function query(url, text) {
  const client = new pg.Client(url).on('error', () => undefined);
  await client.connect();
  return (await client.query(text).finally(() => client.end())).rows;
}

/** The oldest version that is installed, with a self-signed certificate, and a role `app` that is no superuser. */
export async function startDebianPostgres() {
  if (!existsSync(VERSIONS) || !existsSync(PGBOUNCER))
    throw new Error('Run: apt-get install postgresql pgbouncer');
  const bin = `${VERSIONS}/${Math.min(...readdirSync(VERSIONS).map(Number))}/bin`;
  const dir = await mkdtemp(join(tmpdir(), 'dibs-debian-'));
  // Neither runs as root.
  const idOfNobody = (flag) => Number(execFileSync('id', [flag, 'nobody']));
  const user = process.getuid() === 0 ? { uid: idOfNobody('-u'), gid: idOfNobody('-g') } : undefined;
  if (user) await chown(dir, user.uid, user.gid);

  const servers = [];
  const run = (name, ...command) => runToEnd({ name, dir, user, command });
  const write = (name, text) => writeFile(join(dir, name), text).then(() => join(dir, name));
  const urlAt = (port) => `postgres://admin:${PASSWORD}@localhost:${port}/postgres`;

  async function serve(name, commandFor) {
    const port = await freePort();
    const command = await commandFor(port);
    servers.push(await startServer({ name, dir, user, command }, () => query(urlAt(port), 'SELECT')));
    return port;
  }

  const [key, certificate] = ['key.pem', 'certificate.pem'].map((name) => join(dir, name));
  const subject = ['-subj', '/CN=localhost', '-addext', 'subjectAltName=DNS:localhost'];
  await run('openssl', 'openssl', 'req', '-x509', '-nodes', '-keyout', key, '-out', certificate, ...subject);
  const tls = ['--ssl=on', `--ssl_key_file=${key}`, `--ssl_cert_file=${certificate}`];
  const servePostgres = (name, ...more) =>
    serve(name, (port) => [
      ...[`${bin}/postgres`, '-D', join(dir, name), `--port=${port}`, '--listen_addresses=127.0.0.1'],
      ...['--unix_socket_directories=', ...more],
    ]);

  const login = ['-U', 'admin', '--pwfile', await write('password', PASSWORD), '-A', 'scram-sha-256'];
  await run('initdb', `${bin}/initdb`, '-D', join(dir, 'primary'), '-E', 'UTF8', '--no-sync', ...login);
  const port = await servePostgres('primary', ...tls);
  await query(urlAt(port), `CREATE ROLE app LOGIN PASSWORD '${PASSWORD}'`);

  return {
    port,
    adminUrl: urlAt(port),
    certificate,

    /** Resolves with its port. Its settings are the stock ones, but for a pool small enough to be shared. */
    startPgBouncer: (mode) =>
      serve(mode, async (listenPort) => {
        const users = await write('users', `"admin" "${PASSWORD}"\n"app" "${PASSWORD}"\n`);
        const settings = [
          ...['[databases]', `* = host=127.0.0.1 port=${port}`, '[pgbouncer]', `pool_mode = ${mode}`],
          ...['listen_addr = 127.0.0.1', `listen_port = ${listenPort}`, 'unix_socket_dir ='],
          ...['auth_type = scram-sha-256', `auth_file = ${users}`],
          `default_pool_size = ${mode === 'session' ? 40 : 4}`,
        ];
        return [PGBOUNCER, await write(`${mode}.ini`, settings.join('\n'))];
      }),

    /** Resolves with its port. It offers no TLS. */
    async startStandby() {
      const copy = ['-D', join(dir, 'standby'), '-R', '--checkpoint=fast', '--no-sync'];
      await run('backup', `${bin}/pg_basebackup`, '-d', urlAt(port), ...copy);
      return servePostgres('standby');
    },

    async stop() {
      for (const server of servers.toReversed()) await server.stop();
      await rm(dir, { recursive: true, force: true });
    },
  };
}
