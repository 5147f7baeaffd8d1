import type { NestExpressApplication } from '@nestjs/platform-express';
import type { Request, RequestHandler } from 'express';
import helmet from 'helmet';
import type { SignUp } from '../../../libs/config/sign-up.ts';

const PREFLIGHT_CACHE_SECONDS = 600;

const securityHeaders = helmet({
  contentSecurityPolicy: {
    useDefaults: false,
    directives: {
      defaultSrc: ["'none'"],
      scriptSrc: ["'self'"],
      styleSrc: ["'self'"],
      imgSrc: ["'self'"],
      connectSrc: ["'self'"],
      baseUri: ["'none'"],
      formAction: ["'none'"],
      frameAncestors: ["'none'"],
      // The browser then refuses to parse any string as markup.
      requireTrustedTypesFor: ["'script'"],
      trustedTypes: ["'none'"],
    },
  },
  xFrameOptions: { action: 'deny' },
  // That binds a whole host name, and is for whoever ends TLS there to decide.
  strictTransportSecurity: false,
});

const noStore: RequestHandler = (_request, response, next) => {
  response.setHeader('Cache-Control', 'no-store');
  next();
};

/** Sets whom the public routes trust. Another origin cannot post to them unasked: JSON takes a preflight. */
export function admitBrowsers(app: NestExpressApplication, { origins, trustProxy }: SignUp): void {
  app.set('trust proxy', trustProxy).use(['/public', '/sign-up'], securityHeaders, noStore);
  app.enableCors((request: Request, answer) =>
    answer(null, {
      origin: request.path.startsWith('/public/') && origins,
      methods: ['POST', 'DELETE'],
      allowedHeaders: ['Content-Type', 'Idempotency-Key', 'Prefer'],
      exposedHeaders: ['Retry-After'],
      maxAge: PREFLIGHT_CACHE_SECONDS,
    }),
  );
}
