import { hash, timingSafeEqual } from 'node:crypto';
import type { RequestHandler } from 'express';
import { problem } from './problem.ts';
import { send } from './reply.ts';

/** Everything else needs a key, so a new route is closed until it is listed here. */
const OPEN_PATHS = /^\/(healthz|readyz|docs|openapi\.json|public|sign-up|favicon\.ico|$)(\/|$)/;

// Digests have one length, which a comparison in constant time needs.
const sha256 = (text: string) => hash('sha256', text, 'buffer');

export function requireApiKey(apiKeys: string[]): RequestHandler {
  const accepted = apiKeys.map(sha256);
  return (request, response, next) => {
    const given = sha256(/^Bearer +(.+)$/i.exec(request.get('Authorization') ?? '')?.[1] ?? '');
    if (accepted.some((key) => timingSafeEqual(key, given)) || OPEN_PATHS.test(request.path)) {
      next();
      return;
    }
    response.setHeader('WWW-Authenticate', 'Bearer');
    send(response, problem(401, 'Send one of DIBS_API_KEYS in the header "Authorization: Bearer KEY".'));
  };
}
