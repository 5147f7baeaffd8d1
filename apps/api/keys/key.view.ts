import { z } from 'zod';
import type { DatedClaim } from '../../../libs/model/claim.ts';
import type { WantedKey } from '../../../libs/model/key.ts';
import type { Explanation } from '../../../libs/operations/explain.ts';

const standingSchema = z
  .object({
    type: z.string().describe('The type that it is held under, which in a shared set may be another.'),
    normalized: z.string(),
    state: z.enum(['free', 'owned', 'retained', 'reserved', 'pending']),
    accountId: z
      .string()
      .optional()
      .describe('For a retained key, its former owner, unless that has been erased.'),
    reservationId: z.uuid().optional(),
    operationId: z.uuid().optional().describe('The unfinished operation that is taking it.'),
    since: z.iso.datetime().optional(),
    until: z.iso.datetime().optional().describe('When the hold ends. Absent if it never does.'),
  })
  .meta({ id: 'KeyStanding' });

export const keySchema = standingSchema
  .extend({
    refusal: z
      .enum(['taken', 'retained', 'pending', 'similar', 'not_allowed', 'not_listed', 'invalid'])
      .optional()
      .describe('What a stranger who asked for it would be told, custom rules aside.'),
    because: z
      .object({ list: z.string(), entry: z.string(), reservedName: z.string() })
      .partial()
      .meta({ id: 'Ban' })
      .optional()
      .describe('The entry or the reserved name that bans it, or else the list that lacks it.'),
    workflowUrl: z.string().optional(),
    similar: z.array(standingSchema).describe('The look-alikes that are held.'),
    history: z
      .array(
        z
          .object({ accountId: z.string(), from: z.iso.datetime(), to: z.iso.datetime() })
          .meta({ id: 'FormerOwner' }),
      )
      .describe('Its former owners, oldest first, without erased accounts.'),
  })
  .meta({ id: 'KeyExplanation' });

export type KeyView = z.output<typeof keySchema>;

function viewStanding(
  key: Pick<WantedKey, 'type' | 'key'>,
  holder?: DatedClaim,
  operationId?: string | null,
) {
  return {
    type: (holder ?? key).type,
    normalized: key.key,
    state: holder?.state ?? (operationId ? 'pending' : 'free'),
    accountId: holder?.accountId ?? undefined,
    reservationId: holder?.reservationId ?? undefined,
    operationId: operationId ?? undefined,
    since: holder?.since.toISOString(),
    until: holder?.expiresAt?.toISOString(),
  } as const;
}

export function viewKey(key: WantedKey, explanation: Explanation): KeyView {
  const { status, because, holder, operationId, similar, history, workflowUrl } = explanation;
  return {
    ...viewStanding(key, holder, operationId),
    refusal: status === 'free' ? undefined : status,
    because,
    workflowUrl: workflowUrl ?? undefined,
    similar: similar.map((claim) => viewStanding(claim, claim.state ? claim : undefined, claim.operationId)),
    history: history.map(({ accountId, from, to }) => ({
      accountId,
      from: from.toISOString(),
      to: to.toISOString(),
    })),
  };
}
