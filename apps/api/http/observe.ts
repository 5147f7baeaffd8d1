import { randomUUID } from 'node:crypto';
import type { RequestHandler, Response } from 'express';
import type { Log } from '../../../libs/telemetry/log.ts';
import { requestSeconds } from '../../../libs/telemetry/metrics.ts';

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

/** Gives each request an id, a log line and a measurement. Both name the route's pattern: a URL may hold a key. */
export function observe(log: Log): RequestHandler {
  return (request, response, next) => {
    const startedAt = performance.now();
    const given = request.get('X-Request-Id');
    const requestId = given && /^[\w-]{1,64}$/.test(given) ? given : randomUUID();
    response.setHeader('X-Request-Id', requestId);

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
    });
    next();
  };
}
