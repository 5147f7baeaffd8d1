import { Controller, Get, Post, Query, Res } from '@nestjs/common';
import type { Response } from 'express';
import { z } from 'zod';
import { Services } from '../../../libs/operations/services.ts';
import { Planner } from '../../../libs/registry/planner.ts';
import { listOpenDuplicates } from '../../../libs/store/duplicates.ts';
import { keepDuplicate } from '../../../libs/transactions/duplicates.ts';
import { Needs } from '../http/api-keys.ts';
import { Id } from '../http/fields.ts';
import { HttpWrites } from '../http/http-writes.ts';
import { Awaited, Documented, Repeatable } from '../http/openapi.ts';
import { pageOf, pageQuery, toPage, type Page, type PageQuery } from '../http/page.ts';

const duplicateSchema = z
  .object({
    id: z.uuid(),
    type: z.string(),
    accountId: z.string().describe('The later account.'),
    similarTo: z.string().describe('The earlier account.'),
  })
  .meta({ id: 'Duplicate' });

export type DuplicateView = z.output<typeof duplicateSchema>;

@Controller('v1/duplicates')
export class DuplicatesController {
  constructor(
    private readonly services: Services,
    private readonly planner: Planner,
    private readonly writes: HttpWrites,
  ) {}

  @Get()
  @Needs('read')
  @Documented('List pairs of accounts with similar keys', 200, pageOf(duplicateSchema))
  async listDuplicates(
    @Query({ schema: pageQuery }) { after, limit }: PageQuery,
  ): Promise<Page<DuplicateView>> {
    const rows = await listOpenDuplicates(this.services.db, after, limit + 1);
    return toPage(
      rows,
      limit,
      (row) => row.seq,
      ({ id, set, accountId, similarTo }) => ({ id, type: set, accountId, similarTo }),
    );
  }

  @Post(':id/keep')
  @Needs('admin')
  @Documented('Keep both accounts, and never mark the pair again', 204)
  @Repeatable()
  async keepDuplicate(@Id() id: string, @Res() response: Response): Promise<void> {
    await this.writes.transact(response, (tx) => keepDuplicate(tx, id));
  }

  @Post(':id/discard')
  @Needs('admin')
  @Documented('Close the later account', 204)
  @Awaited()
  async discardDuplicate(@Id() id: string, @Res() response: Response): Promise<void> {
    await this.writes.operate(response, () => this.planner.discard(id));
  }
}
