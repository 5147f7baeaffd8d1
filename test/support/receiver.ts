import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { Webhook } from 'standardwebhooks';

/**
 * A provisioner or a webhook endpoint. It verifies each call's signature, records it in `calls`, and answers with the
 * status, or the `[status, body, headers]`, that `answer` gives. An error's body quotes the whole call, as a careless server's might.
 */
export async function startReceiver() {
  const secret = `whsec_${randomBytes(24).toString('base64')}`;
  const server = createServer(async (request, response) => {
    const body = await text(request);
    const call = new Webhook(secret).verify(body, request.headers);
    receiver.calls.push(call);
    const [status, json, headers] = [await receiver.answer(call, request.headers)].flat();
    if (status < 300) receiver.accepted.push(call);
    response
      .writeHead(status, headers)
      .end(JSON.stringify(json) ?? (status < 300 ? undefined : `Cannot handle ${body}`));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  const receiver = {
    endpoint: { url: `http://127.0.0.1:${server.address().port}/dibs`, secret },
    calls: [],
    accepted: [],
    answer: () => 204,
    reset: () => Object.assign(receiver, { calls: [], accepted: [], answer: () => 204 }),
    /** The actions of one operation that were accepted, in order. */
    actionsOf: (id) => receiver.accepted.filter((call) => call.operationId === id).map((call) => call.action),

    /** Keeps calls that match waiting. `arrived` is the first of them, and `release` answers them all. */
    hold(matches) {
      const held = {};
      const status = new Promise((resolve) => (held.release = resolve));
      held.arrived = new Promise((resolve) => {
        receiver.answer = (call) => {
          if (!matches(call)) return 204;
          resolve(call);
          return status;
        };
      });
      return held;
    },

    close() {
      server.closeAllConnections();
      return once(server.close(), 'close');
    },
  };
  return receiver;
}
