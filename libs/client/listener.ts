import { createHmac, timingSafeEqual } from 'node:crypto';
import { assertNoMistake } from './mistake.ts';
import type { ProvisionCall, ProvisionHandler } from './resources.ts';
import { DEFAULT_TIMEOUT_MS } from './transaction.ts';
import type { Typed } from './typed.ts';

/** What a body parser leaves on a request. */
interface Parsed {
  headers: Record<string, string | string[] | undefined>;
  rawBody?: unknown;
  body?: unknown;
}

/** A request of node:http, Express or NestJS, whose body a parser may have read already. */
export interface IncomingCall extends Parsed, AsyncIterable<Uint8Array> {
  readableEnded: boolean;
}

export interface OutgoingAnswer {
  writeHead(status: number, headers: Record<string, string>): { end(body: string): unknown };
}

/** Fastify wraps Node's request and response. */
interface FastifyRequest extends Parsed {
  raw: IncomingCall;
}

interface FastifyReply {
  code(status: number): { headers(headers: Record<string, string>): { send(body: string): unknown } };
}

export interface ListenerOptions {
  /** The entry's `secret`. Give both the old and the new one while you change it. */
  secret: string | string[];
  /** Gets whatever the provisioner throws. Dibs is told only to try again. `console.error` if left out. */
  onError?: (error: unknown) => void;
  /** When a call's `signal` is aborted. Set it to the entry's `timeout`, if that has one. */
  timeoutMs?: number;
}

/** An update carries the account twice, and each may be 64 KiB before it is escaped. */
const MAX_BODY_BYTES = 1024 * 1024;
/** What Standard Webhooks' own libraries allow, against the replay of a recorded call. */
const MAX_AGE_SECONDS = 300;

const JSON_TYPE = { 'content-type': 'application/json' };

/** Serves a provisioner to calls that Dibs has signed, as a route of node:http, Express, Fastify or NestJS. */
export function provisionListener<Config = unknown>(
  provisioner: { handle: ProvisionHandler<Config> },
  options: ListenerOptions,
): (request: IncomingCall | FastifyRequest, response: OutgoingAnswer | FastifyReply) => Promise<void> {
  const answer = answering(provisioner, options);
  return async (request, response) => {
    const { status, body } = await answer(request.headers, () => readNodeBody(request));
    if ('writeHead' in response) response.writeHead(status, JSON_TYPE).end(body);
    // Unless the route waits for its reply to be sent, Fastify sends an empty one too.
    else await response.code(status).headers(JSON_TYPE).send(body);
  };
}

/** The same for a framework whose routes turn a `Request` into a `Response`, such as Next.js or Hono. */
export function provisionHandler<Config = unknown>(
  provisioner: { handle: ProvisionHandler<Config> },
  options: ListenerOptions,
): (request: Request) => Promise<Response> {
  const answer = answering(provisioner, options);
  return async (request) => {
    const headers = Object.fromEntries(request.headers);
    const { status, body } = await answer(headers, () => readWebBody(request));
    return new Response(body, { status, headers: JSON_TYPE });
  };
}

/** Resolves to undefined if the body is too long. */
type ReadBody = () => Promise<Buffer | undefined>;

function answering<Config>({ handle }: { handle: ProvisionHandler<Config> }, options: ListenerOptions) {
  const { secret, onError = console.error, timeoutMs = DEFAULT_TIMEOUT_MS } = options;
  const keys = [secret].flat().map(keyOf);
  const reply = (status: number, body = {}) => ({ status, body: JSON.stringify(body) });

  return async (headers: Parsed['headers'], readBody: ReadBody) => {
    try {
      const body = await readBody();
      if (!body) return reply(413);
      // Dibs retries a 401, so a wrong secret refuses nobody.
      if (!keys.some((key) => isSigned(key, headers, body))) return reply(401);
      const call = JSON.parse(body.toString()) as Typed<ProvisionCall, Config>;
      const traceparent = headers.traceparent?.toString();
      const result = await handle(call, { signal: AbortSignal.timeout(timeoutMs), traceparent });
      assertNoMistake(result);
      const { ref, refusal, missing } = result ?? {};
      return refusal ? reply(422, { refusal }) : reply(200, { ref, missing });
    } catch (error) {
      onError(error);
      return reply(500);
    }
  };
}

function keyOf(secret: unknown): Buffer {
  const encoded = typeof secret === 'string' ? /^whsec_([A-Za-z0-9+/]{2,}=*)$/.exec(secret)?.[1] : undefined;
  if (!encoded) {
    const flaw = secret ? 'has the wrong form' : 'is missing';
    throw new TypeError(
      `The secret ${flaw}. Use the one in Dibs's configuration: 'whsec_' followed by base64.`,
    );
  }
  return Buffer.from(encoded, 'base64');
}

async function readNodeBody(request: IncomingCall | FastifyRequest): ReturnType<ReadBody> {
  const stream = 'readableEnded' in request ? request : request.raw;
  if (!stream.readableEnded) return collect(stream);
  const read = request.rawBody ?? request.body;
  if (read === undefined) {
    throw new TypeError(
      "The body has been read, and is not on the request. Pass the framework's own request, not its `raw`.",
    );
  }
  // Dibs wrote the body with JSON.stringify, so writing it again gives the bytes that were signed.
  return Buffer.isBuffer(read) ? read : Buffer.from(typeof read === 'string' ? read : JSON.stringify(read));
}

async function readWebBody({ body, bodyUsed }: Request): ReturnType<ReadBody> {
  if (bodyUsed) throw new TypeError('The body has been read. Pass a `clone()` that was made before that.');
  return collect(body ?? []);
}

async function collect(stream: AsyncIterable<Uint8Array> | []): ReturnType<ReadBody> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of stream) {
    size += chunk.length;
    if (size <= MAX_BODY_BYTES) chunks.push(chunk);
  }
  return size <= MAX_BODY_BYTES ? Buffer.concat(chunks) : undefined;
}

function isSigned(key: Buffer, headers: Parsed['headers'], body: Buffer): boolean {
  const header = (name: string) => String(headers[`webhook-${name}`]);
  const isFresh = Math.abs(Date.now() / 1000 - Number(header('timestamp'))) <= MAX_AGE_SECONDS;
  const mac = createHmac('sha256', key)
    .update(`${header('id')}.${header('timestamp')}.`)
    .update(body);
  const expected = Buffer.from(`v1,${mac.digest('base64')}`);
  const given = header('signature')
    .split(' ')
    .map((one) => Buffer.from(one));
  return isFresh && given.some((one) => one.length === expected.length && timingSafeEqual(one, expected));
}
