import { Body, Controller, Delete, Get, Param, Post, Query, Res } from '@nestjs/common';
import type { Response } from 'express';
import { z } from 'zod';
import { identifier } from '../../../libs/config/key-type.ts';
import { accountId } from '../../../libs/model/account.ts';
import { LINK_STATES } from '../../../libs/model/link.ts';
import { Services } from '../../../libs/operations/services.ts';
import { listLinks } from '../../../libs/store/links.ts';
import { dismissLink, requestSync } from '../../../libs/transactions/link-repairs.ts';
import { Needs } from '../http/api-keys.ts';
import { Id } from '../http/fields.ts';
import { HttpWrites } from '../http/http-writes.ts';
import { Documented, Refuses, Repeatable } from '../http/openapi.ts';
import { limit, pageOf, toPage, type Page } from '../http/page.ts';

const linkState = z.enum(LINK_STATES).meta({ id: 'LinkState' });

const linkSchema = z
  .object({
    accountId: z.string(),
    provisioner: z.string(),
    state: linkState,
    ref: z.string().optional(),
    since: z.iso.datetime().describe('When it came into this state.'),
    lastError: z.string().optional().describe('Why its last sync failed, or was refused.'),
  })
  .meta({ id: 'Link' });
export type LinkView = z.output<typeof linkSchema>;

const listQuery = z.strictObject({
  accountId: accountId.optional(),
  provisioner: identifier.optional(),
  state: linkState.optional(),
  after: z
    .string()
    .regex(/^[!-~]+ [!-~]+ [!-~]+$/, 'Pass the "next" of an earlier page')
    .optional(),
  limit,
});
type ListQuery = z.output<typeof listQuery>;

const syncBody = z
  .strictObject({ recreate: z.boolean().default(false).describe('Creates the user again if it has gone.') })
  .meta({ id: 'LinkSync' })
  .prefault({});
type SyncBody = z.output<typeof syncBody>;

@Controller('v1')
export class LinksController {
  constructor(
    private readonly services: Services,
    private readonly writes: HttpWrites,
  ) {}

  @Get('links')
  @Needs('read')
  @Documented(
    'List what each provisioner holds and is owed, those that are behind first',
    200,
    pageOf(linkSchema),
  )
  async listLinks(
    @Query({ schema: listQuery }) { after, limit, ...filter }: ListQuery,
  ): Promise<Page<LinkView>> {
    return toPage(
      await listLinks(this.services.db, filter, after?.split(' ') ?? [], limit + 1),
      limit,
      (link) => [link.state, link.provisioner, link.accountId].join(' '),
      ({ ref, since, lastError, ...link }) => {
        return {
          ...link,
          ref: ref ?? undefined,
          since: since.toISOString(),
          lastError: lastError ?? undefined,
        };
      },
    );
  }

  @Post('accounts/:id/links/:name/sync')
  @Needs('admin')
  @Documented("Bring one provisioner to an account's present state", 202)
  @Repeatable()
  @Refuses(409)
  syncLink(
    @Id(accountId) id: string,
    @Param('name') name: string,
    @Body({ schema: syncBody }) { recreate }: SyncBody,
    @Res() response: Response,
  ): Promise<void> {
    return this.writes.transact(
      response,
      (tx) => requestSync(tx, this.services.config, id, name, recreate),
      // The body is needed: the client takes a 202 without one for a proxy's answer.
      (answer) => (answer.kind === 'done' ? { status: 202, body: {} } : this.writes.replyTo(answer)),
    );
  }

  @Delete('accounts/:id/links/:name')
  @Needs('admin')
  @Documented('Forget what a provisioner is owed for an account, after a repair by hand', 204)
  @Repeatable()
  dismissLink(
    @Id(accountId) id: string,
    @Param('name') name: string,
    @Res() response: Response,
  ): Promise<void> {
    return this.writes.transact(response, (tx) => dismissLink(tx, id, name));
  }
}
