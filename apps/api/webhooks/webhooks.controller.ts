import { Body, Controller, Get, Post, Res } from '@nestjs/common';
import type { Response } from 'express';
import { z } from 'zod';
import { refuse, type Outcome } from '../../../libs/model/outcome.ts';
import { Services } from '../../../libs/operations/services.ts';
import type { Transaction } from '../../../libs/store/database.ts';
import { endpointId, findDelivery, resumeDelivery, skipFailedEvent } from '../../../libs/store/webhooks.ts';
import { Needs } from '../http/api-keys.ts';
import { Id } from '../http/fields.ts';
import { HttpWrites } from '../http/http-writes.ts';
import { Documented, Refuses, Repeatable } from '../http/openapi.ts';
import { pageOf, type Page } from '../http/page.ts';
import { replyTo, send } from '../http/reply.ts';

const webhookSchema = z
  .object({
    id: z.string(),
    host: z.string(),
    position: z.string().describe('The id of the last event that was delivered or skipped, or 0.'),
    lagSeconds: z.number().describe('The age of the next event that it is owed, or 0.'),
    lastError: z.string().optional().describe('Why it is stuck or paused.'),
    stuckOn: z.string().optional().describe('The id of the event that it has failed on.'),
    retryAt: z.iso.datetime().optional().describe('The end of its wait for the next try.'),
    paused: z.boolean(),
  })
  .meta({ id: 'Webhook' });

export type WebhookView = z.output<typeof webhookSchema>;

const skipBody = z
  .strictObject({ eventId: z.string().optional().describe('Skip only if it is still stuck on this event.') })
  .meta({ id: 'Skip' })
  .default({});

const NO_SUCH_WEBHOOK = refuse('not_found', 'No webhook has this id. GET /v1/webhooks lists them.');
const NOT_STUCK = refuse(
  'conflict',
  'The webhook has not failed on its next event, so there is none to skip.',
);
const NOT_STUCK_ON_IT = refuse('conflict', 'The webhook is not stuck on that event, so nothing was skipped.');

@Controller('v1/webhooks')
export class WebhooksController {
  /** By id. The rest of a URL may hold a token. */
  private readonly hosts: Map<string, string>;

  constructor(
    private readonly services: Services,
    private readonly writes: HttpWrites,
  ) {
    const { config, digest } = services;
    this.hosts = new Map(config.webhooks.map(({ url }) => [endpointId(url, digest), new URL(url).host]));
  }

  @Get()
  @Needs('read')
  @Documented('List the webhooks, and how far each has got', 200, pageOf(webhookSchema))
  async listWebhooks(): Promise<Page<WebhookView>> {
    const views = [...this.hosts].map(async ([id, host]) => {
      const { position, lagSeconds, lastError, stuckOn, retryAt, paused } = await findDelivery(
        this.services.db,
        id,
      );
      const setback = {
        lastError: lastError ?? undefined,
        stuckOn: stuckOn ?? undefined,
        retryAt: retryAt?.toISOString(),
        paused,
      };
      return { id, host, position, lagSeconds: lagSeconds ?? 0, ...setback };
    });
    return { items: await Promise.all(views), next: null };
  }

  @Post(':id/skip')
  @Needs('admin')
  @Documented('Pass over the event that a webhook is stuck on', 204)
  @Repeatable()
  @Refuses(409)
  skipEvent(
    @Id(z.string()) id: string,
    @Body({ schema: skipBody }) body: z.output<typeof skipBody>,
    @Res() response: Response,
  ): Promise<void> {
    return this.change(id, response, async (tx) => {
      const eventId = await skipFailedEvent(tx, id, body.eventId);
      if (!eventId) return body.eventId === undefined ? NOT_STUCK : NOT_STUCK_ON_IT;
      this.services.log.warn({ endpoint: id, eventId }, 'Skipping an event');
      return { kind: 'done' };
    });
  }

  @Post(':id/resume')
  @Needs('admin')
  @Documented("End a webhook's pause, or its wait for the next try", 204)
  @Repeatable()
  resumeWebhook(@Id(z.string()) id: string, @Res() response: Response): Promise<void> {
    return this.change(id, response, async (tx) => {
      await resumeDelivery(tx, id);
      return { kind: 'done' };
    });
  }

  private async change(id: string, response: Response, work: (tx: Transaction) => Promise<Outcome>) {
    if (this.hosts.has(id)) await this.writes.transact(response, work);
    else send(response, replyTo(NO_SUCH_WEBHOOK));
  }
}
