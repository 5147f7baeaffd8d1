import { types } from 'node:util';
import { systemCause } from '../telemetry/fault.ts';
import { currentTraceparent } from '../telemetry/tracing.ts';
import { CallFault, NoEffect, NotReached } from './provisioner.ts';

/** Room for an answer that echoes two accounts, each of up to 64 KiB, however it is escaped. */
const MAX_BODY_BYTES = 1024 * 1024;

/** A page of several hundred users, each with its groups. */
export const MAX_PAGE_BYTES = 32 * MAX_BODY_BYTES;

/** A handshake that fails in one of these ways ends before any of the request is sent. */
const FAILED_HANDSHAKE =
  /CERT|^UNABLE_TO_|^INVALID_(CA|PURPOSE)$|^ERR_SSL_.*(VERSION|HANDSHAKE|PROTOCOL|PACKET_LENGTH|UNRECOGNIZED_NAME)/;

/** The statuses by which a system says that it will not do this, and has changed nothing. */
export const REFUSALS = [400, 409, 413, 422];

export interface HttpAnswer {
  ok: boolean;
  status: number;
  headers: Headers;
  /** Undefined unless it is JSON. It may quote a private value. */
  body: unknown;
}

/** Sends one request, and follows no redirect. Throws only if there is no whole answer. */
export async function request(
  title: string,
  url: string | URL,
  init: RequestInit,
  maxBytes = MAX_BODY_BYTES,
): Promise<HttpAnswer> {
  try {
    const sent = new Headers(init.headers);
    const traceparent = currentTraceparent();
    if (traceparent) sent.set('traceparent', traceparent);
    const response = await fetch(url, { ...init, headers: sent, redirect: 'manual' });
    const { ok, status, headers } = response;
    return { ok, status, headers, body: await readJson(response, maxBytes) };
  } catch (error) {
    throw new (neverConnected(error) ? NotReached : CallFault)(
      `${title} did not answer (${systemCause(error)})`,
    );
  }
}

/** Goes by the step that failed, since a code such as EHOSTUNREACH can also end a connection that was open. */
export function neverConnected(error: unknown): boolean {
  if (!types.isNativeError(error)) return false;
  // Node tries each of a host's addresses.
  if ('errors' in error && Array.isArray(error.errors)) return error.errors.every(neverConnected);
  const { code = '', syscall } = error as NodeJS.ErrnoException;
  if (syscall === 'connect' || syscall === 'getaddrinfo') return true;
  return code === 'UND_ERR_CONNECT_TIMEOUT' || FAILED_HANDSHAKE.test(code) || neverConnected(error.cause);
}

/** For a status that is neither a success nor a refusal. Any 5xx but 503 may come after the work, or from a proxy. */
export function faultOf(title: string, { status, headers }: HttpAnswer, advice?: string): CallFault {
  const signs = { status, retryAfterMs: readRetryAfter(headers) };
  const pause = signs.retryAfterMs
    ? `, and asked for a pause of ${Math.ceil(signs.retryAfterMs / 1000)} s`
    : '';
  const message = `${title} answered HTTP ${status}${pause}${advice ? `. ${advice}` : ''}`;
  return new (status < 500 || status === 503 ? NoEffect : CallFault)(message, signs);
}

/** Retry-After is a number of seconds, or a date, which is compared with the system's own clock. */
function readRetryAfter(headers: Headers): number | undefined {
  const given = headers.get('retry-after') ?? '';
  const now = Date.parse(headers.get('date') ?? '') || Date.now();
  const waitMs = /^\d+(\.\d+)?$/.test(given) ? Number(given) * 1000 : Date.parse(given) - now;
  return waitMs > 0 ? waitMs : undefined;
}

/** Whether a 401 or a 403 is about the caller's rights. Some proxies use 403 to say "slow down". */
export const isDenied = ({ status, headers }: HttpAnswer) =>
  (status === 401 || status === 403) && !headers.has('retry-after');

/** The body of a successful answer, if it has the expected shape. */
export function bodyOf<Body>(
  title: string,
  answer: HttpAnswer,
  schema: { safeParse(body: unknown): { data?: Body } },
): Body {
  if (!answer.ok) throw faultOf(title, answer);
  const { data } = schema.safeParse(answer.body);
  if (data === undefined) throw new CallFault(`${title} gave an answer of an unknown kind. Check its url`);
  return data;
}

async function readJson(response: Response, maxBytes: number): Promise<unknown> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of (response.body ?? []) as AsyncIterable<Uint8Array>) {
    size += chunk.length;
    if (size > maxBytes) return undefined;
    chunks.push(chunk);
  }
  try {
    return size > 0 ? JSON.parse(Buffer.concat(chunks).toString()) : undefined;
  } catch {
    return undefined;
  }
}
