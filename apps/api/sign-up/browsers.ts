import type { NestExpressApplication } from '@nestjs/platform-express';
import type { Request } from 'express';
import type { SignUp } from '../../../libs/config/sign-up.ts';
import { forBrowsers } from '../http/browser-headers.ts';

const PREFLIGHT_CACHE_SECONDS = 600;

/** Sets whom the public routes trust. Another origin cannot post to them unasked: JSON takes a preflight. */
export function admitBrowsers(app: NestExpressApplication, { origins, trustProxy }: SignUp): void {
  app.set('trust proxy', trustProxy).use(['/public', '/sign-up'], forBrowsers);
  app.enableCors((request: Request, answer) =>
    answer(null, {
      origin: request.path.startsWith('/public/') && origins,
      methods: ['GET', 'POST', 'DELETE'],
      allowedHeaders: ['Content-Type', 'Idempotency-Key', 'Prefer'],
      exposedHeaders: ['Retry-After'],
      maxAge: PREFLIGHT_CACHE_SECONDS,
    }),
  );
}
