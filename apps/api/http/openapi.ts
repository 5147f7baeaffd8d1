// What a route says of itself in the OpenAPI document.
import { STATUS_CODES } from 'node:http';
import { applyDecorators } from '@nestjs/common';
import { ApiHeader, ApiOperation, ApiResponse } from '@nestjs/swagger';
import type { z } from 'zod';
import { operationSchema } from '../operations/operation.view.ts';

const header = (description: string) => ({ description, schema: { type: 'string' } });

const RETRY_AFTER = { 'Retry-After': header('Seconds to wait, if a repeat may succeed.') };

const MEANINGS = {
  400: '`bad_request`: the request is malformed.',
  401: '`unauthorized`: the API key is missing or unknown.',
  403: "`forbidden`: the API key's role does not allow this.",
  404: '`not_found`: there is no such thing, or not any more.',
  409: '`conflict`: something is in the way. For a key, `errors` says `taken`, `retained`, `similar` or `pending`.',
  410: '`gone`: the account has been erased, or the attempt has ended.',
  412: '`precondition_failed`: the account is no longer at the version in `If-Match`.',
  413: '`payload_too_large`: the body is over 64 KiB.',
  415: '`unsupported_media_type`: the body is not JSON in UTF-8.',
  422: '`invalid`, `idempotency_key_reused`, `provision_refused` or `wrong_code`. `errors` has every broken rule.',
  424: '`provision_failed` or `cancelled`: the write had begun, and has been undone.',
  429: '`too_many_requests`: a rate limit is used up.',
  501: '`not_implemented`: Dibs is not set up to send mail.',
  503: '`service_unavailable`: overload or an outage. Repeat the request.',
  default: 'Any other problem, with a stable `code`.',
};

export type ProblemStatus = keyof typeof MEANINGS;

export const describeProblem = (status: ProblemStatus) => ({
  description: MEANINGS[status],
  ...((status === 409 || status === 429 || status === 503) && { headers: RETRY_AFTER }),
  content: { 'application/problem+json': { schema: { $ref: '#/components/schemas/Problem' } } },
});

/** The problems that are a route's own. The document adds those that any route of its shape can have. */
export const Refuses = (...statuses: ProblemStatus[]) =>
  applyDecorators(...statuses.map((status) => ApiResponse({ status, ...describeProblem(status) })));

/** An answer when all goes well. */
export function Answers(status: number, standardSchema?: z.ZodType) {
  const resource = standardSchema?.meta()?.id;
  const headers = {
    ...(resource === 'Account' && { ETag: header("The account's version, for `If-Match`.") }),
    ...(status === 201 && resource !== 'Verification' && { Location: header('Where to read it.') }),
    ...(status === 202 && RETRY_AFTER),
    ...(status === 202 && resource === 'Operation' && { Location: header('The operation, to poll.') }),
  };
  const description = status === 202 ? 'Accepted, and may not have finished' : STATUS_CODES[status];
  return ApiResponse({ status, description, standardSchema, headers });
}

/** What a route does, and its usual answer. The name of its method is its operation id. */
export const Documented = (summary: string, status: number, schema?: z.ZodType) =>
  applyDecorators(ApiOperation({ summary }), Answers(status, schema));

export const Repeatable = () =>
  applyDecorators(
    ApiHeader({
      name: 'Idempotency-Key',
      description:
        'A repeat with the same key gets the same answer, for 7 days. All API keys share these: use a UUID.',
    }),
    Refuses(422),
  );

/** A write that runs as an operation. `pending` is its answer meanwhile. */
export const Awaited = (pending: z.ZodType = operationSchema) =>
  applyDecorators(
    Repeatable(),
    ApiHeader({ name: 'Prefer', description: '`wait=N`: answer 202 after N seconds instead of 10.' }),
    Answers(202, pending),
    Refuses(409, 410, 424),
  );

export const Conditional = () =>
  applyDecorators(ApiHeader({ name: 'If-Match', description: "The account's ETag." }), Refuses(412));
