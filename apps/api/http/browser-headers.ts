import type { RequestHandler } from 'express';
import helmet from 'helmet';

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
  // HSTS binds a whole host name, so it is left to whoever terminates TLS there.
  strictTransportSecurity: false,
});

/** Keeps accounts out of the disk cache of a browser that reads them, as the console does. */
export const uncached: RequestHandler = (_request, response, next) => {
  response.setHeader('Cache-Control', 'no-store');
  next();
};

/** The headers of Dibs's pages, and of the routes that strangers' browsers call. */
export const forBrowsers: RequestHandler = (request, response, next) => {
  response.setHeader('Cache-Control', 'no-store');
  securityHeaders(request, response, next);
};
