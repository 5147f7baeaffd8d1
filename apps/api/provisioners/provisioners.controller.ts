import { Body, Controller, Get, HttpCode, Param, Post, Res } from '@nestjs/common';
import type { Response } from 'express';
import { z } from 'zod';
import { identifier } from '../../../libs/config/key-type.ts';
import { canListUsers, type ProvisionerEntry } from '../../../libs/config/provisioner.ts';
import { abandonAllAt } from '../../../libs/operations/cancel-or-abandon.ts';
import { Services } from '../../../libs/operations/services.ts';
import { findWaitingFor } from '../../../libs/store/calls.ts';
import { findLatestComparison } from '../../../libs/store/comparisons.ts';
import { countLinks, findSyncError, measureLag } from '../../../libs/store/links.ts';
import { NO_SUCH_PROVISIONER } from '../../../libs/transactions/link-repairs.ts';
import { callerOf, Needs } from '../http/api-keys.ts';
import { Documented, Refuses } from '../http/openapi.ts';
import { pageOf, type Page } from '../http/page.ts';
import { Rejection } from '../http/problem.ts';
import { replyTo } from '../http/reply.ts';
import { abandonBody, type AbandonBody } from '../operations/operations.controller.ts';
import { syncSchema, viewSync } from './sync.view.ts';

const provisionerSchema = z
  .object({
    name: z.string(),
    required: z.boolean(),
    waiting: z.int().describe('The operations that it holds up.'),
    links: z.object({ in_step: z.int(), behind: z.int(), refused: z.int(), missing: z.int() }),
    lagSeconds: z.number().describe('How long the link that has been behind longest has been so, or 0.'),
    lastError: z.string().optional().describe('Why an operation or a sync is waiting for another try.'),
    canList: z.boolean().describe('Whether a sync can see its users. If not, one needs `assumeAbsent`.'),
    lastSync: syncSchema.optional(),
  })
  .meta({ id: 'Provisioner' });
export type ProvisionerView = z.output<typeof provisionerSchema>;

const abandonedSchema = z.object({ abandoned: z.int() }).meta({ id: 'Abandoned' });

@Controller('v1/provisioners')
export class ProvisionersController {
  constructor(private readonly services: Services) {}

  @Get()
  @Needs('read')
  @Documented(
    'List the provisioners, with what waits for each and what it is owed',
    200,
    pageOf(provisionerSchema),
  )
  async listProvisioners(): Promise<Page<ProvisionerView>> {
    const items: ProvisionerView[] = [];
    for (const entry of this.services.config.provision) items.push(await this.view(entry));
    return { items, next: null };
  }

  @Post(':name/abandon')
  @HttpCode(200)
  @Needs('admin')
  @Documented('Abandon every operation that waits for a provisioner', 200, abandonedSchema)
  @Refuses(404)
  async abandonAllWaiting(
    @Param('name') name: string,
    @Body({ schema: abandonBody }) { reason }: AbandonBody,
    @Res({ passthrough: true }) response: Response,
  ) {
    const isKnown = this.services.config.provision.some((entry) => entry.name === name);
    // Operations can also wait for a provisioner that has left the configuration.
    const abandoned = identifier.safeParse(name).success
      ? await abandonAllAt(this.services, name, reason, callerOf(response)?.name)
      : 0;
    if (abandoned === 0 && !isKnown) throw new Rejection(replyTo(NO_SUCH_PROVISIONER));
    return { abandoned };
  }

  private async view(entry: ProvisionerEntry): Promise<ProvisionerView> {
    const { db, settings } = this.services;
    const { name, required } = entry;
    const latest = await findLatestComparison(db, name);
    const waiting = await findWaitingFor(db, name);
    return {
      name,
      required,
      waiting: waiting.length,
      links: await countLinks(db, name),
      lagSeconds: await measureLag(db, name),
      lastError: waiting.findLast(({ lastError }) => lastError)?.lastError ?? (await findSyncError(db, name)),
      canList: canListUsers(entry),
      lastSync: latest && viewSync(settings, latest),
    };
  }
}
