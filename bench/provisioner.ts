import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { LOOPBACK } from '../infra/embedded/ports.ts';

export type Answering = (action?: string) => Promise<number>;

/** By default it agrees to every call at once, so that what is measured is the cost of calling it. */
export async function startProvisioner(answer: Answering = () => Promise.resolve(204)) {
  const server = createServer((request, response) => {
    const action = String(request.headers['webhook-id']).split('_')[1];
    request.resume().on('end', () => void answer(action).then((status) => response.writeHead(status).end()));
  });
  await once(server.listen(0, LOOPBACK), 'listening');
  const url = `http://${LOOPBACK}:${(server.address() as AddressInfo).port}`;
  return {
    endpoint: { url, secret: `whsec_${randomBytes(24).toString('base64')}` },
    stop: async () => {
      server.close().closeAllConnections();
      await once(server, 'close');
    },
  };
}
