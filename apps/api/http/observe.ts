import { randomUUID } from 'node:crypto';
import type { RequestHandler, Response } from 'express';
import type { Log } from '../../../libs/telemetry/log.ts';
import { requestSeconds } from '../../../libs/telemetry/metrics.ts';
import { openSpan } from '../../../libs/telemetry/tracing.ts';

interface Notes {
  operationId?: string;
  cause?: string;
}

/** Probes come every few seconds, and would drown the rest. */
const QUIET_ROUTES = ['/healthz', '/readyz', '/metrics'];

/** Adds to the request's log line. */
export function noteInLog(response: Response, notes: Notes): void {
  response.locals.notes = { ...(response.locals.notes as Notes | undefined), ...notes };
}

/** The `traceparent` of the request's own span, if traces are on. */
export const traceparentOf = (response: Response) => response.locals.traceparent as string | undefined;

/** Gives each request an id, a log line, a measurement and a span. All name the route's pattern: a URL may hold a key. */
export function observe(log: Log): RequestHandler {
  return (request, response, next) => {
    const startedAt = performance.now();
    const given = request.get('X-Request-Id');
    const requestId = given && /^[\w-]{1,64}$/.test(given) ? given : randomUUID();
    response.setHeader('X-Request-Id', requestId);
    const span = QUIET_ROUTES.includes(request.path)
      ? undefined
      : openSpan(request.method, { kind: 'server', parent: request.get('traceparent') });
    response.locals.traceparent = span?.traceparent;

    response.on('close', () => {
      const { method } = request;
      const route = (request.route as { path?: string } | undefined)?.path ?? 'unmatched';
      // 499 is the customary record of a client that left before its answer.
      const status = response.writableEnded ? response.statusCode : 499;
      const ms = performance.now() - startedAt;
      requestSeconds.observe({ method, route, status }, ms / 1000);
      const level = status >= 500 ? 'warn' : QUIET_ROUTES.includes(route) ? 'debug' : 'info';
      const notes = response.locals.notes as Notes | undefined;
      log[level]({ requestId, method, route, status, ms: Math.round(ms), ...notes }, 'Request');
      span?.end({
        name: `${method} ${route}`,
        attributes: {
          'http.request.method': method,
          'http.route': route,
          'http.response.status_code': status,
          'dibs.operation.id': notes?.operationId,
        },
        failure: status >= 500 ? (notes?.cause ?? `HTTP ${status}`) : undefined,
      });
    });
    next();
  };
}
