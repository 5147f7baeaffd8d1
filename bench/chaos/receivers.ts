import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { SMTPServer } from 'smtp-server';
import { Webhook } from 'standardwebhooks';
import { LOOPBACK } from '../../infra/embedded/ports.ts';
import type { FeedEvent } from './checker/history.ts';
import type { Random } from './random.ts';

/** Each failure holds up all later events for a second or more. */
const WEBHOOK_FAILS_ONE_IN = 200;

/** Serves calls that Dibs has signed, and answers a GET with what `read` returns. It keeps no process alive. */
export async function startEndpoint(
  serve: (call: unknown, path: string, response: ServerResponse) => unknown,
  read?: (path: string) => unknown,
) {
  const secret = `whsec_${randomBytes(24).toString('base64')}`;
  const receive = async (request: IncomingMessage, response: ServerResponse) => {
    if (read && request.method === 'GET') return void response.end(JSON.stringify(read(request.url ?? '')));
    const call = new Webhook(secret).verify(await text(request), request.headers as Record<string, string>);
    await serve(call, request.url ?? '', response);
  };
  const server = createServer((request, response) => {
    receive(request, response).catch(() => response.destroy());
  });
  await once(server.listen(0, LOOPBACK).unref(), 'listening');
  return { url: `http://${LOOPBACK}:${(server.address() as AddressInfo).port}`, secret };
}

export async function startWebhook(random: Random) {
  const delivered: FeedEvent[] = [];
  const endpoint = await startEndpoint((event, _, response) => {
    const fails = random.below(WEBHOOK_FAILS_ONE_IN) === 0;
    if (!fails) delivered.push(event as FeedEvent);
    response.writeHead(fails ? 500 : 204).end();
  });
  return { endpoint, delivered };
}

/** Keeps the code that was mailed to each address. */
export async function startMailbox() {
  const codes = new Map<string, string>();
  const server = new SMTPServer({
    disabledCommands: ['AUTH', 'STARTTLS'],
    disableReverseLookup: true,
    onData(stream, { envelope }, done) {
      text(stream).then((mail) => {
        const code = /code is (\d{6})/.exec(mail)?.[1];
        if (code) for (const { address } of envelope.rcptTo) codes.set(address, code);
        done();
      }, done);
    },
  }).on('error', () => undefined);
  await once(server.listen(0, LOOPBACK).unref(), 'listening');
  return { url: `smtp://${LOOPBACK}:${(server.server.address() as AddressInfo).port}`, codes };
}
