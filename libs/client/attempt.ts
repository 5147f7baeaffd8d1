import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Problem } from './result.ts';

/** What came of sending a request once. */
export type Attempt =
  | { kind: 'lost'; cause: unknown }
  | { kind: 'answered'; status: number; body: unknown; problem?: Problem; retryAfterMs: number };

/** Sends a request once. It throws only if the caller's signal is aborted. */
export async function attempt(url: URL, init: RequestInit, timeoutMs: number): Promise<Attempt> {
  const { signal } = init;
  signal?.throwIfAborted();
  // On Node 20, AbortSignal.any leaks on a signal that lives long, such as the one that follows the feed.
  const waiting = new AbortController();
  const stop = () => waiting.abort(new Error('No answer in time'));
  const timer = setTimeout(stop, timeoutMs);
  // One signal may serve many calls at once, which Node would report as a leak.
  if (signal) setMaxListeners(Infinity, signal);
  signal?.addEventListener('abort', stop);
  try {
    // A redirect that is followed turns a POST into a GET, whose answer would pass for the write's.
    const response = await fetch(url, { ...init, redirect: 'manual', signal: waiting.signal });
    const { status, headers } = response;
    const text = await response.text();
    const type = headers.get('Content-Type') ?? '';
    const body: unknown = type.includes('json') && text ? JSON.parse(text) : undefined;
    const problem = type.startsWith('application/problem+json') && isProblem(body) ? body : undefined;
    const retryAfterMs = Number(headers.get('Retry-After')) * 1000 || 0;
    return { kind: 'answered', status, body, problem, retryAfterMs };
  } catch (cause) {
    signal?.throwIfAborted();
    return { kind: 'lost', cause };
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', stop);
  }
}

/** A proxy may send problems of its own, which say nothing of what Dibs did. */
function isProblem(body: unknown): body is Problem {
  return typeof body === 'object' && body !== null && 'code' in body && 'errors' in body;
}

/** Ends early if the signal is aborted. */
export function pause(ms: number, signal?: AbortSignal): Promise<void> {
  return sleep(ms, undefined, { signal }).catch(() => undefined);
}
