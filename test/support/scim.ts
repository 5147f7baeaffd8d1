import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from '../../infra/embedded/free-port.ts';
import { startServer } from '../../infra/embedded/server-process.ts';
import { httpClient } from './http.ts';
import { pipProgram } from './pip.ts';

const VERSION = '0.8.3';

/** scim2-server, an independent implementation of SCIM. pip fetches it the first time. */
export async function startScim() {
  const program = pipProgram('scim2-server', VERSION);
  const dir = mkdtempSync(join(tmpdir(), 'dibs-scim-'));
  const [port, token] = [await freePort(), randomUUID()];
  const url = `http://127.0.0.1:${port}/v2`;
  const admin = httpClient(url, {
    Authorization: `Bearer ${token}`,
    'Content-Type': 'application/scim+json',
  });

  const command = [...program.command, '--port', String(port), '--bearer-token', token];
  const server = await startServer({ name: 'scim', dir, command, env: program.env }, () =>
    admin.get('/Users'),
  );
  return {
    admin,
    settings: { url, token },
    async users(userName) {
      const filter = encodeURIComponent(`userName eq ${JSON.stringify(userName)}`);
      return (await admin.get(`/Users?filter=${filter}`)).body.Resources ?? [];
    },
    stop: () => server.stop().then(() => rmSync(dir, { recursive: true })),
  };
}
