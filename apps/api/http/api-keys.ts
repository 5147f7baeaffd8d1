// Who is calling, and whether they may.
import { hash, timingSafeEqual } from 'node:crypto';
import { applyDecorators, SetMetadata, type CanActivate, type ExecutionContext } from '@nestjs/common';
import { ApiSecurity } from '@nestjs/swagger';
import type { Request, RequestHandler, Response } from 'express';
import { z } from 'zod';
import { ROLES, type Role } from '../../../libs/config/api-keys.ts';
import type { Config } from '../../../libs/config/config.ts';
import type { Settings } from '../../../libs/config/settings.ts';
import { isObject } from '../../../libs/model/data.ts';
import { problem, reject } from './problem.ts';
import { send } from './reply.ts';

export const callerSchema = z
  .object({ name: z.string().optional().describe('Keys in DIBS_API_KEYS have none.'), role: z.enum(ROLES) })
  .meta({ id: 'Caller' });

export type Caller = z.output<typeof callerSchema>;

const UNNAMED: Caller = { role: 'admin' };

/** Everything else needs a key and a role, so a new route is closed until it is listed here or states one. */
const OPEN_PATHS = /^\/(healthz|readyz|docs|openapi\.json|public|sign-up|console|favicon\.ico|$)(\/|$)/i;

const ROLE = Symbol('role');

// Digests have one length, which a comparison in constant time needs.
const sha256 = (text: string) => hash('sha256', text, 'buffer');

/** Undefined on an open path. */
export const callerOf = (response: Response) => response.locals.caller as Caller | undefined;

/** Runs before the body is read. Where no key is configured, as under `dibs dev`, everyone is an admin. */
export function identifyCaller({ DIBS_API_KEYS }: Settings, { apiKeys }: Config): RequestHandler {
  // A key that is in both `apiKeys` and DIBS_API_KEYS has the role that `apiKeys` gives it.
  const known = [
    ...apiKeys.map(({ key, ...caller }) => ({ digest: sha256(key), caller })),
    ...DIBS_API_KEYS.map((key) => ({ digest: sha256(key), caller: UNNAMED })),
  ];
  const identify = (request: Request) => {
    const given = sha256(/^Bearer +(.+)$/i.exec(request.get('Authorization') ?? '')?.[1] ?? '');
    return known.length === 0 ? UNNAMED : known.find(({ digest }) => timingSafeEqual(digest, given))?.caller;
  };
  return (request, response, next) => {
    const isOpen = OPEN_PATHS.test(request.path);
    response.locals.caller = isOpen ? undefined : identify(request);
    if (isOpen || callerOf(response)) {
      next();
      return;
    }
    response.setHeader('WWW-Authenticate', 'Bearer');
    send(response, problem(401, 'Send an API key in the header "Authorization: Bearer KEY".'));
  };
}

/** States the least role that may use a route. */
export const Needs = (role: Role) => applyDecorators(SetMetadata(ROLE, role), ApiSecurity('bearer', [role]));

export class RolesGuard implements CanActivate {
  canActivate(context: ExecutionContext): boolean {
    const response = context.switchToHttp().getResponse<Response>();
    if (OPEN_PATHS.test(response.req.path)) return true;
    const stated = Reflect.getMetadata(ROLE, context.getHandler()) as Role | undefined;
    const caller = callerOf(response);
    if (!stated || !caller) reject(403, 'This route states no role, so no key may use it.');

    const [what, needed] = overrides(response.req.body)
      ? ['An override', 'admin' as const]
      : ['This', stated];
    if (ROLES.indexOf(caller.role) >= ROLES.indexOf(needed)) return true;
    return reject(403, `${what} needs a key with the role "${needed}", and this key has "${caller.role}".`);
  }
}

/** Checked on every route's body, so that no route can accept an override from a key without the role. */
const overrides = (body: unknown) =>
  isObject(body) && Array.isArray(body.override) && body.override.length > 0;
