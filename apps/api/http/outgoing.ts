// Describes the calls that Dibs makes, to webhooks and to HTTP provisioners.
import { z } from 'zod';
import { accountSchema } from '../../../libs/model/account.ts';
import { violationSchema } from '../../../libs/model/outcome.ts';
import { eventSchema } from '../events/events.controller.ts';

export const provisionCallSchema = z
  .object({
    action: z.enum(['create', 'update', 'delete', 'undo']),
    operationId: z.uuid(),
    account: accountSchema,
    previous: accountSchema.optional().describe("The account before an update, in the update's undo too."),
    erase: z.boolean().optional().describe('On a delete: whether the account is being erased.'),
    restores: z
      .boolean()
      .optional()
      .describe('On the create that brings a deleted user back, and on its undo.'),
    overwrite: z.boolean().optional().describe('On an update that repairs: write every value.'),
    secrets: z
      .record(z.string(), z.string())
      .optional()
      .describe("Those that the provisioner's entry lists."),
  })
  .meta({ id: 'ProvisionCall' });

export const provisionResultSchema = z
  .object({
    ref: z.string().optional().describe("With a 2xx: the provisioner's own id for the account."),
    refusal: z.array(violationSchema).optional().describe('With a refusal: the reasons to give the caller.'),
    missing: z.boolean().optional().describe("With a 2xx to an update: the account's user is not there."),
  })
  .meta({ id: 'ProvisionResult' });

export const outgoingSchemas = [provisionCallSchema, provisionResultSchema];

const json = (schema: z.ZodType) => ({
  'application/json': { schema: { $ref: `#/components/schemas/${schema.meta()?.id ?? ''}` } },
});

const SIGNATURE = Object.entries({
  'webhook-id': 'The same on every try, so that repeats can be dropped.',
  'webhook-timestamp': 'In seconds since 1970.',
  'webhook-signature': 'As Standard Webhooks specifies.',
}).map(([name, description]) => ({
  name,
  description,
  in: 'header' as const,
  required: true,
  schema: { type: 'string' },
}));

const signedPost = (
  operationId: string,
  summary: string,
  body: z.ZodType,
  responses: Record<string, { description: string }>,
) => ({
  post: {
    operationId,
    summary,
    security: [],
    parameters: SIGNATURE,
    requestBody: { required: true, content: json(body) },
    responses: { ...responses, default: { description: 'Dibs tries again.' } },
  },
});

const result = (description: string) => ({ description, content: json(provisionResultSchema) });

const REFUSED = result('Refuses a create or an update, which is then undone.');

export const OUTGOING = {
  event: signedPost('receiveEvent', 'Each event, in order and at least once', eventSchema, {
    '2XX': { description: 'Delivered.' },
    410: { description: 'Pauses the webhook until it is resumed.' },
  }),
  provision: signedPost('provision', 'Create, update, delete or undo an account', provisionCallSchema, {
    '2XX': result('Done. The body is optional.'),
    400: REFUSED,
    409: REFUSED,
    413: REFUSED,
    422: REFUSED,
  }),
};
