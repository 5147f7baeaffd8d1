import { isUtf8 } from 'node:buffer';
import express, { type Request, type RequestHandler } from 'express';
import { hasLossyNumber, isDeeperThan, MAX_DEPTH } from '../../../libs/model/data.ts';
import { problem, reject, Rejection } from './problem.ts';

/** An account is its keys and a little data. Larger documents belong in the caller's own store. */
const MAX_BODY_BYTES = 64 * 1024;

const JSON_IN_UTF8 = /^application\/([\w.-]+\+)?json\s*(;(?!\s*charset=(?!"?utf-?8\b))[^;]*)*$/i;

const readBytes = express.raw({ type: () => true, limit: MAX_BODY_BYTES });

/** Stricter than `express.json`, which turns bad UTF-8 and long integers into other values without a word. */
export const jsonBody: RequestHandler = (request, response, next) => {
  readBytes(request, response, (unread?: unknown) => {
    if (unread) {
      next(new Rejection(explainUnread(unread)));
      return;
    }
    try {
      request.body = parse(request);
    } catch (error) {
      next(error);
      return;
    }
    next();
  });
};

function explainUnread(error: unknown) {
  const { status } = error as { status?: number };
  if (status === 413) return problem(413, `The body is over ${MAX_BODY_BYTES / 1024} KiB. Send less data.`);
  if (status === 415)
    return problem(415, 'This Content-Encoding is not supported. Send the body uncompressed.');
  return problem(400, 'The body was cut short, or does not match its Content-Encoding.');
}

function parse(request: Request): unknown {
  const bytes: unknown = request.body;
  if (!Buffer.isBuffer(bytes) || bytes.length === 0) return undefined;
  if (!JSON_IN_UTF8.test(request.get('Content-Type') ?? '')) {
    reject(415, 'Send the body in UTF-8, with "Content-Type: application/json".');
  }
  if (!isUtf8(bytes)) reject(400, 'The body is not valid UTF-8.');

  const text = bytes.toString().replace(/^\uFEFF/, '');
  let body: unknown;
  try {
    body = JSON.parse(text);
  } catch (error) {
    reject(400, `The body is not valid JSON${/ at position \d+/.exec(String(error))?.[0] ?? ''}.`);
  }
  if (hasLossyNumber(text))
    reject(400, 'A number in the body is too large to keep exactly. Send it as a string.');
  // A route's schema reports which field is too deep. This check is for routes without a schema, whose body is still
  // digested.
  if (isDeeperThan(body, 2 * MAX_DEPTH)) reject(400, `Data can be nested at most ${MAX_DEPTH} deep.`);
  return body;
}
