import { z } from 'zod';
import type { Settings } from '../../../libs/config/settings.ts';
import { comparisonOptions, situation, type Comparison } from '../../../libs/model/comparison.ts';
import type { StoredFinding } from '../../../libs/store/findings.ts';
import { urlOfRun } from '../../../libs/temporal/runs.ts';
import { comparisonWorkflowId } from '../../../workflows/contract.ts';

const counts = z.partialRecord(situation, z.int()).meta({ id: 'SituationCounts' });

export const syncSchema = z
  .object({
    id: z.uuid(),
    provisioner: z.string(),
    status: z
      .enum(['running', 'finished', 'braked', 'failed', 'cancelled'])
      .describe('`braked`: it would have overwritten or removed too many users, and so changed nothing.'),
    options: comparisonOptions,
    step: z.enum(['users', 'accounts', 'repairs', 'done']),
    listed: z.int().describe("The provisioner's users, so far."),
    passedOver: z
      .int()
      .describe('The users and accounts that were left out, because a write was changing them.'),
    found: counts,
    repaired: counts,
    lastError: z.string().optional(),
    workflowUrl: z.string().nullable(),
    createdAt: z.iso.datetime(),
    finishedAt: z.iso.datetime().optional(),
  })
  .meta({ id: 'Sync' });
export type SyncView = z.output<typeof syncSchema>;

export function viewSync(settings: Settings, { cursor, actor, runId, ...comparison }: Comparison): SyncView {
  const { id, provisioner, lastError, createdAt, finishedAt } = comparison;
  return {
    ...comparison,
    lastError: lastError ?? undefined,
    workflowUrl: urlOfRun(settings, {
      workflowId: runId && comparisonWorkflowId(provisioner, id),
      runId,
      lastError,
      finishedAt,
    }),
    createdAt: createdAt.toISOString(),
    finishedAt: finishedAt?.toISOString(),
  };
}

export const findingSchema = z
  .object({
    situation,
    accountId: z.string().optional(),
    ref: z.string().optional(),
    differences: z
      .array(
        z.object({ field: z.string(), dibs: z.unknown(), system: z.unknown() }).meta({ id: 'Difference' }),
      )
      .optional(),
    outcome: z
      .enum(['sent', 'repaired', 'left', 'passed_over'])
      .optional()
      .describe('Absent unless a repair was tried. `sent`: the provisioner has not accepted it yet.'),
    note: z.string().optional(),
  })
  .meta({ id: 'Finding' });
export type FindingView = z.output<typeof findingSchema>;

export function viewFinding({
  situation,
  accountId,
  ref,
  differences,
  outcome,
  note,
}: StoredFinding): FindingView {
  return {
    situation,
    accountId,
    ref,
    differences: differences?.length ? differences : undefined,
    outcome,
    note,
  };
}
