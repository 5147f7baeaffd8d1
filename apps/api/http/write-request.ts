import type { Response } from 'express';
import { isObject } from '../../../libs/model/data.ts';
import type { Digest } from '../../../libs/model/key.ts';
import type { Idempotency } from '../../../libs/model/operation.ts';
import { DEFAULT_WAIT_MS, type WriteRequest } from '../../../libs/operations/request.ts';
import type { Expected } from '../../../libs/registry/planner.ts';
import { callerOf } from './api-keys.ts';
import { noteInLog, traceparentOf } from './observe.ts';
import { reject } from './problem.ts';

/** Proxies commonly give up on a request at about a minute. */
const MAX_WAIT_MS = 60_000;
const MAX_IDEMPOTENCY_KEY_LENGTH = 255;

export function readWriteRequest(response: Response, digest: Digest): WriteRequest {
  const wait = /(?:^|,)\s*wait\s*=\s*"?(\d+)/i.exec(response.req.get('Prefer') ?? '')?.[1];
  return {
    idempotency: readIdempotency(response, digest),
    actor: callerOf(response)?.name,
    traceparent: traceparentOf(response),
    deadline: Date.now() + (wait ? Math.min(Number(wait) * 1000, MAX_WAIT_MS) : DEFAULT_WAIT_MS),
    hasHungUp: () => response.closed,
    noteOperation: (operationId) => noteInLog(response, { operationId }),
  };
}

function readIdempotency(response: Response, digest: Digest): Idempotency | undefined {
  const request = response.req;
  const key = request.get('Idempotency-Key');
  if (key === undefined) return undefined;
  const { text, otherSpelling } = readSpelling(key);
  if (text === '' || text.length > MAX_IDEMPOTENCY_KEY_LENGTH) {
    reject(
      400,
      `An Idempotency-Key has 1 to ${MAX_IDEMPOTENCY_KEY_LENGTH} characters. A UUID is a good one.`,
    );
  }
  const { method, path, query } = request;
  // A digest of a password would let whoever has the database guess at it.
  const body: unknown = isObject(request.body) ? { ...request.body, secrets: undefined } : request.body;
  const asked = JSON.stringify([method, path, query, request.get('If-Match'), body], inFieldOrder);
  // Anyone may call the public routes, so their keys must not be able to use up those of the API's own callers.
  const caller = callerOf(response) ? 'api' : 'public';
  const digestOf = (spelling: string) => digest(`${caller} ${spelling}`);
  return { key: digestOf(key), alias: digestOf(otherSpelling), request: digest(asked) };
}

/** The header's standard makes it a quoted string, as RFC 8941 defines one, and many clients send it bare. */
function readSpelling(header: string): { text: string; otherSpelling: string } {
  const text = /^"((?:[^"\\]|\\["\\])*)"$/.exec(header)?.[1]?.replace(/\\(.)/g, '$1');
  if (text !== undefined) return { text, otherSpelling: text };
  return { text: header, otherSpelling: `"${header.replace(/["\\]/g, '\\$&')}"` };
}

/** Makes a request the same one whatever the order of its fields. */
function inFieldOrder(_name: string, value: unknown): unknown {
  return isObject(value)
    ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
    : value;
}

/** The versions that an If-Match header accepts. A weak or foreign tag matches none. */
export function readIfMatch(response: Response): Expected {
  const header = response.req.get('If-Match');
  if (header === undefined || header.trim() === '*') return undefined;
  return header.split(',').map((tag) => Number(/^\s*"?(\d+)"?\s*$/.exec(tag)?.[1]));
}
