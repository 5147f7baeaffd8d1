import { z } from 'zod';
import type { Settings } from '../../../libs/config/settings.ts';
import type { Operation } from '../../../libs/model/operation.ts';
import { urlOfRun } from '../../../libs/temporal/runs.ts';
import { RETRY_SOON, type Reply } from '../http/problem.ts';
import { replyTo } from '../http/reply.ts';

export const operationStatus = z.enum(['pending', 'succeeded', 'failed']).meta({ id: 'OperationStatus' });

export const operationSchema = z
  .object({
    id: z.uuid(),
    kind: z.string(),
    status: operationStatus,
    step: z.string(),
    provisioner: z.string().optional().describe('The one that the step is about.'),
    lastError: z.string().nullable(),
    accountId: z.string().nullable(),
    workflowId: z.string().nullable(),
    workflowUrl: z.string().nullable(),
    createdAt: z.iso.datetime(),
    result: z
      .object({ status: z.int(), body: z.unknown() })
      .optional()
      .describe("The request's final answer."),
  })
  .meta({ id: 'Operation' });

export type OperationView = z.output<typeof operationSchema>;

export function viewOperation(settings: Settings, operation: Operation): OperationView {
  const { id, kind, state, step, lastError, accountId, workflowId, outcome } = operation;
  const status = state === 'open' || state === 'undoing' ? 'pending' : state;
  const reply = status !== 'pending' && outcome ? replyTo(outcome) : undefined;
  return {
    id,
    kind,
    status,
    step,
    provisioner: operation.provisioner ?? undefined,
    lastError,
    accountId,
    workflowId,
    workflowUrl: urlOfRun(settings, operation),
    createdAt: operation.createdAt.toISOString(),
    result: reply && { status: reply.status, body: reply.body },
  };
}

export function replyWithOperation(settings: Settings, operation: Operation): Reply {
  const headers = { Location: `/v1/operations/${operation.id}`, ...RETRY_SOON };
  return { status: 202, body: viewOperation(settings, operation), headers };
}
