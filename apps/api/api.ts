import 'reflect-metadata';
import type { Server } from 'node:http';
import { isIPv6, type AddressInfo } from 'node:net';
import { NestFactory } from '@nestjs/core';
import type { NestExpressApplication } from '@nestjs/platform-express';
import type { Services } from '../../libs/operations/services.ts';
import { Writes } from '../../libs/operations/writes.ts';
import { Fault, systemCause } from '../../libs/telemetry/fault.ts';
import { ApiModule } from './api.module.ts';
import { identifyCaller, RolesGuard } from './http/api-keys.ts';
import { forBrowsers, uncached } from './http/browser-headers.ts';
import { ErrorsFilter } from './http/errors.filter.ts';
import { jsonBody } from './http/json-body.ts';
import { observe } from './http/observe.ts';
import { serveOpenApi } from './http/openapi-document.ts';
import { SchemaPipe } from './http/schema.pipe.ts';
import { admitBrowsers } from './sign-up/browsers.ts';

/** On shutdown, a write gets this long to finish. Then it is answered 202, and another worker completes it. */
const DRAIN_MS = 5000;
/** Well inside the 30 s that orchestrators commonly allow between SIGTERM and SIGKILL. */
const HANG_UP_MS = 15_000;
const IDLE_SWEEP_MS = 50;
/** Longer than a load balancer's usual 60 s, so that it never reuses a connection that is being closed. */
const KEEP_ALIVE_MS = 65_000;

export async function startApi(services: Services, { probesOnly }: { probesOnly: boolean }) {
  const { HOST, PORT } = services.settings;
  const app = await NestFactory.create<NestExpressApplication>(ApiModule.for(services, probesOnly), {
    bodyParser: false,
    logger: false,
    abortOnError: false,
  });
  app.disable('x-powered-by').disable('etag').use(observe(services.log));
  if (services.config.signUp) admitBrowsers(app, services.config.signUp);
  app.use('/console', forBrowsers).use('/v1', uncached);
  app.use(identifyCaller(services.settings, services.config)).useGlobalGuards(new RolesGuard());
  app.use(jsonBody).useGlobalPipes(new SchemaPipe()).useGlobalFilters(new ErrorsFilter());
  if (!probesOnly) {
    serveOpenApi(app);
    app
      .getHttpAdapter()
      .getInstance()
      .get('/', (_request, response) => response.redirect('/docs'));
  }

  const server: Server = app.getHttpServer();
  server.keepAliveTimeout = KEEP_ALIVE_MS;
  await app.listen(PORT, HOST).catch((error: unknown) => {
    const cause = systemCause(error);
    if (cause === 'EADDRINUSE') throw new Fault(`Port ${PORT} is in use. Set PORT to another.`);
    throw new Fault(`Dibs cannot listen on ${HOST}:${PORT} (${cause}). Check HOST and PORT.`);
  });

  return {
    url: `http://${isIPv6(HOST) ? `[${HOST}]` : HOST}:${(server.address() as AddressInfo).port}`,
    async stop(): Promise<void> {
      app.get(Writes).answers.stopWaitingAt(Date.now() + DRAIN_MS);
      // Closing refuses new connections, but leaves open those that are kept alive after their last answer.
      server.prependListener('request', (_request, response) => response.setHeader('Connection', 'close'));
      const sweep = setInterval(() => server.closeIdleConnections(), IDLE_SWEEP_MS);
      const hangUp = setTimeout(() => server.closeAllConnections(), HANG_UP_MS);
      await app.close();
      clearInterval(sweep);
      clearTimeout(hangUp);
    },
  };
}
