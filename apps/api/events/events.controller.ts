import { Controller, Get, Query } from '@nestjs/common';
import { z } from 'zod';
import { accountId } from '../../../libs/model/account.ts';
import { EVENT_TYPES, type FeedEvent } from '../../../libs/model/event.ts';
import { Services } from '../../../libs/operations/services.ts';
import { readEvents } from '../../../libs/store/events.ts';
import { Needs } from '../http/api-keys.ts';
import { Documented } from '../http/openapi.ts';
import { pageOf, pageQuery, type Page } from '../http/page.ts';

const eventData = z
  .looseObject({
    accountId: z.string().nullish(),
    operationId: z.uuid().optional(),
    reservationId: z.uuid().optional(),
    keyTypes: z.array(z.string()).optional(),
    actor: z.string().optional().describe('The name of the API key that caused it.'),
  })
  .meta({ id: 'EventData', description: 'Ids and the names of key types, never values.' });

export const eventSchema = z
  .object({ id: z.string(), type: z.enum(EVENT_TYPES), timestamp: z.iso.datetime(), data: eventData })
  .meta({ id: 'Event' });

const eventTypes = z
  .preprocess((given) => [given].flat().join().split(','), z.array(z.enum(EVENT_TYPES)))
  .describe('Only events of these types. Separate them by commas, or repeat the parameter.');

const listQuery = pageQuery.extend({ accountId: accountId.optional(), type: eventTypes.optional() });
type ListQuery = z.output<typeof listQuery>;

@Controller('v1/events')
export class EventsController {
  constructor(private readonly services: Services) {}

  @Get()
  @Needs('read')
  @Documented('Read the event feed. `next` is always a cursor to poll with', 200, pageOf(eventSchema))
  async listEvents(
    @Query({ schema: listQuery }) { after, limit, accountId, type }: ListQuery,
  ): Promise<Page<FeedEvent>> {
    const items = await readEvents(this.services.db, after, limit, { accountId, types: type });
    return { items, next: items.at(-1)?.id ?? after };
  }
}
