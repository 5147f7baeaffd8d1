import type { INestApplication } from '@nestjs/common';
import { DocumentBuilder, SwaggerModule, type OpenAPIObject } from '@nestjs/swagger';
import type { NextFunction, Request, Response } from 'express';
import { z } from 'zod';
import { describeProblem, type ProblemStatus } from './openapi.ts';
import { OUTGOING, outgoingSchemas } from './outgoing.ts';
import { problemSchema } from './problem.ts';

type Operation = NonNullable<OpenAPIObject['paths'][string]['get']>;

const BEARER = {
  type: 'http',
  scheme: 'bearer',
  description: 'An API key. Each route names the least role that may use it: `read`, `write` or `admin`.',
} as const;

/** Drops what a reader need not be told: a format's own pattern, and that an integer is a safe one. */
function tidy({ jsonSchema: schema }: { jsonSchema: z.core.JSONSchema.BaseSchema }): void {
  if (schema.format) delete schema.pattern;
  if (schema.minimum === Number.MIN_SAFE_INTEGER) delete schema.minimum;
  if (schema.maximum === Number.MAX_SAFE_INTEGER) delete schema.maximum;
}

/**
 * A schema with an `id` becomes a component, unless it is the outermost: hence the array. Answers are described as
 * inputs too, since that leaves room for the fields that they may gain.
 */
function convert(schema: z.ZodType) {
  const { $defs: components, items } = z.toJSONSchema(z.array(schema), { io: 'input', override: tidy });
  return { schema: items, components };
}

/** The problems that follow from a route's shape. */
function commonProblems(
  path: string,
  { requestBody, parameters = [], security }: Operation,
): ProblemStatus[] {
  const role = security?.[0]?.bearer?.[0];
  const applies: Partial<Record<ProblemStatus, unknown>> = {
    400: requestBody ?? parameters[0],
    401: role,
    403: role && (role !== 'read' || requestBody),
    404: path.includes('{id}'),
    413: requestBody,
    415: requestBody,
    429: !role,
    503: true,
    default: true,
  };
  return Object.entries(applies).flatMap(([status, does]) => (does ? [status as ProblemStatus] : []));
}

function describeApi(app: INestApplication): OpenAPIObject {
  const about = new DocumentBuilder()
    .setOpenAPIVersion('3.1.0')
    .setTitle('Dibs')
    .setDescription('Gives each unique value to exactly one owner, under races, retries and crashes.')
    .setVersion('1')
    .setLicense('MIT', 'https://opensource.org/license/mit')
    // Relative, so that it holds under a proxy's prefix.
    .addServer('.')
    .addSecurity('bearer', BEARER)
    .build();
  const document = SwaggerModule.createDocument(app, about, {
    operationIdFactory: (_controller, method) => method,
    standardSchemaConverter: (schema) => convert(schema as z.ZodType),
  });

  for (const [path, methods] of Object.entries(document.paths)) {
    for (const operation of Object.values(methods) as Operation[]) {
      const { responses, description } = operation;
      const role = operation.security?.[0]?.bearer?.[0];
      // Swagger UI does not show the roles of a bearer scheme.
      if (role) operation.description = `Needs the role \`${role}\`. ${description ?? ''}`.trim();
      for (const status of commonProblems(path, operation)) responses[status] ??= describeProblem(status);
      // A stranger gets no link into the API.
      if (path.startsWith('/public/') && responses[201])
        Object.assign(responses[201], { headers: undefined });
    }
  }
  const more = JSON.stringify(convert(z.tuple([problemSchema, ...outgoingSchemas])).components);
  const schemas = JSON.parse(more.replaceAll('#/$defs/', '#/components/schemas/')) as object;
  const all = { ...schemas, ...document.components?.schemas, ...nameTheMerge(document) };
  return { ...document, components: { ...document.components, schemas: all }, webhooks: OUTGOING };
}

/** A generated client picks the content type by the body's class, and so would always merge if both had one schema. */
function nameTheMerge({ paths, components }: OpenAPIObject) {
  const { content } = paths['/v1/accounts/{id}']?.patch?.requestBody as { content: Record<string, object> };
  content['application/merge-patch+json'] = { schema: { $ref: '#/components/schemas/AccountMerge' } };
  const description = "A change whose `data` is merged into the account's own.";
  return { AccountMerge: { ...components?.schemas?.AccountChange, description } };
}

export function serveOpenApi(app: INestApplication): void {
  // The document's server is relative to the page, and a trailing slash would shift it.
  app.use((request: Request, response: Response, next: NextFunction) => {
    if (/^\/docs\/(index\.html)?$/i.test(request.path)) response.redirect('../docs');
    else next();
  });
  SwaggerModule.setup('docs', app, () => describeApi(app), {
    jsonDocumentUrl: 'openapi.json',
    raw: ['json'],
    customSiteTitle: 'Dibs API',
    // Swagger UI would otherwise send the document's address to a public validator.
    swaggerOptions: { validatorUrl: null },
  });
}
