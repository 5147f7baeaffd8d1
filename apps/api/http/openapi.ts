import { applyDecorators, type INestApplication } from '@nestjs/common';
import { ApiHeader, ApiOperation, ApiResponse, DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { z } from 'zod';
import { operationSchema } from '../operations/operation.view.ts';
import { problemSchema } from './problem.ts';

const problemContent = { 'application/problem+json': { schema: { $ref: '#/components/schemas/Problem' } } };

/** Documents a route: what it does, and its answer when all goes well. */
export function Documented(summary: string, status: number, standardSchema?: z.ZodType) {
  return applyDecorators(
    ApiOperation({ summary }),
    ApiResponse({ status, description: 'Done.', standardSchema }),
    ApiResponse({
      status: 'default',
      description: 'A problem, with a stable `code`.',
      content: problemContent,
    }),
  );
}

export const Repeatable = () =>
  ApiHeader({
    name: 'Idempotency-Key',
    description: 'A repeat with the same key gets the same answer, for 7 days.',
  });

/** Documents a write that runs as an operation. */
export const Awaited = () =>
  applyDecorators(
    Repeatable(),
    ApiHeader({ name: 'Prefer', description: '`wait=N`: answer 202 after N seconds instead of 10.' }),
    ApiResponse({
      status: 202,
      description: 'Still running: see `Location`.',
      standardSchema: operationSchema,
    }),
  );

export function serveOpenApi(app: INestApplication): void {
  const about = new DocumentBuilder()
    .setTitle('Dibs')
    .setDescription('Gives each unique value to exactly one owner, under races, retries and crashes.')
    .setVersion('1')
    .addBearerAuth({ type: 'http', scheme: 'bearer', bearerFormat: 'One of DIBS_API_KEYS' })
    .addSecurityRequirements('bearer')
    .build();
  const problem = z.toJSONSchema(problemSchema, { target: 'openapi-3.0' }) as object;
  about.components = { ...about.components, schemas: { Problem: problem } };
  SwaggerModule.setup('docs', app, () => SwaggerModule.createDocument(app, about), {
    jsonDocumentUrl: 'openapi.json',
    raw: ['json'],
    customSiteTitle: 'Dibs API',
    // Swagger UI would otherwise send the document's address to a public validator.
    swaggerOptions: { validatorUrl: null },
  });
}
