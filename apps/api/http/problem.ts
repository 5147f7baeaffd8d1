import { STATUS_CODES } from 'node:http';
import { z } from 'zod';
import { violationSchema, type Violation } from '../../../libs/model/outcome.ts';

export const problemSchema = z
  .object({
    type: z.string(),
    title: z.string(),
    status: z.int(),
    code: z.string(),
    detail: z.string(),
    errors: z.array(violationSchema),
  })
  .meta({ id: 'Problem' });

/** An HTTP answer, before it is sent. */
export interface Reply {
  status: number;
  body: object | null;
  headers?: Record<string, string>;
}

/** Whatever is in the way is most often an operation in flight, and those take about this long. */
export const RETRY_SOON = { 'Retry-After': '1' };

/** A body full of mistakes should not get an answer many times its size. */
const MAX_ERRORS = 50;

/** An RFC 9457 document. Its `code` is the status's name unless another is given. */
export function problem(status: number, detail: string, errors: Violation[] = [], code?: string): Reply {
  const title = STATUS_CODES[status] ?? 'Error';
  code ??= title.toLowerCase().replaceAll(' ', '_');
  const retry = status === 503 || (status === 409 && errors.some((error) => error.code === 'pending'));
  return {
    status,
    body: {
      type: 'about:blank',
      title,
      status,
      code,
      detail,
      errors: errors.slice(0, MAX_ERRORS),
    } satisfies z.output<typeof problemSchema>,
    headers: { 'Content-Type': 'application/problem+json', ...(retry && RETRY_SOON) },
  };
}

/** Thrown to end a request before it reaches any business rule. */
export class Rejection extends Error {
  constructor(readonly reply: Reply) {
    super(`HTTP ${reply.status}`);
  }
}

export function reject(...args: Parameters<typeof problem>): never {
  throw new Rejection(problem(...args));
}
