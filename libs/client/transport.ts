import { attempt, pause, type Attempt } from './attempt.ts';
import type { Operation } from './resources.ts';
import { DibsError, type Problem, type Progress, type Refusal, type Result } from './result.ts';

export interface ClientOptions {
  /** Where Dibs is, such as `http://127.0.0.1:3000`. */
  url: string;
  /** One of `apiKeys` or `DIBS_API_KEYS`. */
  apiKey?: string;
  /** How long a call may take, retries included. 60 seconds if left out. May be `Infinity`. */
  timeoutMs?: number;
}

export interface CallOptions {
  /** Stops the waiting, and rejects the call with the signal's reason. It does not stop a write. */
  signal?: AbortSignal;
  timeoutMs?: number;
}

export interface WriteOptions extends CallOptions {
  /** A random one if left out. Give your own to make the write safe to repeat after your process restarts. */
  idempotencyKey?: string;
  /** Called each time Dibs says that the write is still running. */
  onPending?: (operation: Operation) => void;
}

export interface Call {
  method: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';
  /** The segments after /v1, not yet encoded. */
  path: string[];
  query?: Record<string, string | number | boolean | undefined>;
  body?: object;
  ifVersion?: number;
  merge?: boolean;
}

/** Long enough to ride out a restart of Dibs. */
const DEFAULT_TIMEOUT_MS = 60_000;
/** The server's own default. */
const MAX_WAIT_SECONDS = 10;
/** A write may queue for 15 s before it is answered. A connection that is silent for longer is taken for dead. */
const ATTEMPT_TIMEOUT_MS = 20_000;
const FIRST_BACKOFF_MS = 100;
/** Work resumes within seconds of an outage's end. */
const MAX_BACKOFF_MS = 5000;

/** Repeats a request until it has a final answer. That is safe for reads, and for writes by their Idempotency-Key. */
export class Transport {
  // Private at run time too, so that logging a client does not log its key.
  readonly #options: ClientOptions;

  constructor(options: ClientOptions) {
    const url = URL.canParse(options.url) ? new URL(options.url) : undefined;
    if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password) {
      throw new TypeError("The url of Dibs is http or https, with no credentials: 'http://127.0.0.1:3000'.");
    }
    this.#options = options;
  }

  async read<Value>(call: Call, options: CallOptions = {}): Promise<Value> {
    const { body, problem } = await this.exchange(call, options);
    if (problem) throw new DibsError(explain(problem), { problem });
    return body as Value;
  }

  /** A read for which 404 is an answer. */
  find<Value>(path: string[], options?: CallOptions): Promise<Value | undefined> {
    return this.read<Value>({ method: 'GET', path }, options).catch((error: unknown) => {
      if (error instanceof DibsError && error.problem?.code === 'not_found') return undefined;
      throw error;
    });
  }

  async write<Value = undefined>(call: Call, options: WriteOptions = {}): Promise<Result<Value>> {
    const idempotencyKey = options.idempotencyKey ?? crypto.randomUUID();
    return toResult(await this.exchange(call, options, idempotencyKey));
  }

  /** With an Idempotency-Key a 202 is not final: a repeat waits for the same operation, and gets its answer. */
  async exchange(call: Call, options: WriteOptions = {}, idempotencyKey?: string) {
    const { signal, timeoutMs = this.#options.timeoutMs ?? DEFAULT_TIMEOUT_MS } = options;
    if (!(timeoutMs > 0)) throw new TypeError('timeoutMs is a number above 0.');
    const deadline = Date.now() + timeoutMs;
    const url = this.urlOf(call);
    const headers = this.headersOf(call, timeoutMs, idempotencyKey);
    const init = { method: call.method, body: JSON.stringify(call.body), headers, signal };
    const progress: Progress = { idempotencyKey };

    for (let backoffMs = FIRST_BACKOFF_MS; ;) {
      const last = await attempt(url, init, Math.min(ATTEMPT_TIMEOUT_MS, deadline - Date.now()));
      let waitMs = backoffMs * (0.5 + Math.random() / 2);
      if (last.kind === 'lost') progress.cause = last.cause;
      else if (idempotencyKey && last.status === 202 && last.body) {
        progress.operation = last.body as Operation;
        options.onPending?.(progress.operation);
        [backoffMs, waitMs] = [FIRST_BACKOFF_MS, last.retryAfterMs || FIRST_BACKOFF_MS];
      } else if (isPassing(last.status)) {
        progress.problem = last.problem;
        waitMs += last.retryAfterMs;
      } else if (isFinal(last)) return last;
      else throw new DibsError(describe(last), { ...progress, problem: last.problem });

      if (Date.now() + waitMs >= deadline) {
        const why = progress.operation
          ? `Operation ${progress.operation.id} was still running.`
          : describe(last);
        throw new DibsError(`No final answer within the limit of ${timeoutMs} ms. ${why}`, progress);
      }
      await pause(waitMs, signal);
      backoffMs = Math.min(backoffMs * 2, MAX_BACKOFF_MS);
    }
  }

  private urlOf({ path, query = {} }: Call): URL {
    // However they are encoded, these would lead to another route.
    if (path.some((segment) => typeof segment !== 'string' || /^\.{0,2}$/.test(segment))) {
      throw new TypeError('An id, a list or an entry is a string other than "", "." and "..".');
    }
    const url = new URL(this.#options.url);
    url.pathname = [url.pathname.replace(/\/+$/, ''), 'v1', ...path.map(encodeURIComponent)].join('/');
    for (const [name, value] of Object.entries(query)) {
      if (value !== undefined) url.searchParams.set(name, String(value));
    }
    return url;
  }

  private headersOf({ body, ifVersion, merge }: Call, timeoutMs: number, idempotencyKey?: string): Headers {
    const { apiKey } = this.#options;
    const headers = new Headers();
    if (apiKey) headers.set('Authorization', `Bearer ${apiKey}`);
    if (body) headers.set('Content-Type', merge ? 'application/merge-patch+json' : 'application/json');
    if (ifVersion !== undefined) headers.set('If-Match', `"${ifVersion}"`);
    if (idempotencyKey !== undefined) {
      headers.set('Idempotency-Key', idempotencyKey);
      // Ask Dibs to wait only half of the call's time, so that a caller who runs out of time has learned the
      // operation's id.
      headers.set('Prefer', `wait=${Math.min(MAX_WAIT_SECONDS, Math.ceil(timeoutMs / 2000))}`);
    }
    return headers;
  }
}

export function toResult<Value>({ body, problem }: { body: unknown; problem?: Problem }): Result<Value> {
  if (!problem) return { ok: true, value: body as Value };
  const { status, code, detail, errors } = problem;
  return { ok: false, status, code, detail, errors } as Refusal;
}

/** A 501 says that Dibs is not set up for the request, which no wait will change. */
function isPassing(status: number): boolean {
  return status === 408 || status === 429 || (status >= 500 && status !== 501);
}

/** A 401 or a 403 is no refusal: the key may have lost its rights after an earlier attempt got through. */
function isFinal({ status, body, problem }: Extract<Attempt, { kind: 'answered' }>): boolean {
  if (problem) return status !== 401 && status !== 403 && status < 500;
  return status === 204 || (status < 300 && body !== undefined);
}

function describe(last: Attempt): string {
  if (last.kind === 'lost') return 'Dibs did not answer.';
  return last.problem ? explain(last.problem) : `The answer, HTTP ${last.status}, did not come from Dibs.`;
}

function explain({ status, detail }: Problem): string {
  return `Dibs answered ${status}: ${detail}`;
}
