import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';

const HOP_BY_HOP = ['host', 'connection', 'keep-alive', 'content-length', 'transfer-encoding'];
const endToEnd = (headers) => Object.fromEntries(headers.filter(([name]) => !HOP_BY_HOP.includes(name)));

/**
 * Stands before the server at `target`, and records each request in `seen`. `handle(request, forward)` gives the answer,
 * or nothing to cut the connection. The handlers in `next` come first, and serve one request each.
 */
export async function startHttpProxy(target) {
  async function forward({ method, path, headers, body }) {
    const response = await fetch(proxy.target + path, { method, headers, body: body || undefined });
    return { status: response.status, headers: endToEnd([...response.headers]), body: await response.text() };
  }

  const server = createServer(async (incoming, response) => {
    const { method, url: path } = incoming;
    const body = String(await buffer(incoming));
    const request = { method, path, body, headers: endToEnd(Object.entries(incoming.headers)) };
    proxy.seen.push(request);
    const handle = proxy.next.shift() ?? proxy.handle;
    const answer = await Promise.resolve(handle(request, forward)).catch(() => undefined);
    if (answer) response.writeHead(answer.status, answer.headers).end(answer.body);
    else response.destroy();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  const proxy = {
    url: `http://127.0.0.1:${server.address().port}`,
    target,
    forward,
    reset: () => Object.assign(proxy, { seen: [], next: [], handle: forward }),
    close() {
      server.closeAllConnections();
      return once(server.close(), 'close');
    },
  };
  return proxy.reset();
}

/** The server does the work, and its answer never arrives. */
export const loseAnswer = (request, forward) => forward(request).then(() => undefined);
