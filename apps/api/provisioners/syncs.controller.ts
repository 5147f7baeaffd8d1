import { Body, Controller, Get, Param, Post, Query, Res } from '@nestjs/common';
import type { Response } from 'express';
import type { z } from 'zod';
import {
  comparisonOptions,
  situation,
  type Comparison,
  type ComparisonOptions,
} from '../../../libs/model/comparison.ts';
import { refuse } from '../../../libs/model/outcome.ts';
import { Services } from '../../../libs/operations/services.ts';
import { findComparison } from '../../../libs/store/comparisons.ts';
import { listFindings } from '../../../libs/store/findings.ts';
import { startComparison } from '../../../libs/transactions/comparisons.ts';
import { Needs } from '../http/api-keys.ts';
import { Id } from '../http/fields.ts';
import { HttpWrites } from '../http/http-writes.ts';
import { Documented, Refuses, Repeatable } from '../http/openapi.ts';
import { pageOf, pageQuery, toPage, type Page } from '../http/page.ts';
import { Rejection, RETRY_SOON } from '../http/problem.ts';
import { replyTo } from '../http/reply.ts';
import {
  findingSchema,
  syncSchema,
  viewFinding,
  viewSync,
  type FindingView,
  type SyncView,
} from './sync.view.ts';

const findingsQuery = pageQuery.extend({ situation: situation.optional() });
type FindingsQuery = z.output<typeof findingsQuery>;

const NO_SUCH_SYNC = refuse('not_found', "No sync has this id. Each provisioner's last three are kept.");

@Controller('v1')
export class SyncsController {
  constructor(
    private readonly services: Services,
    private readonly writes: HttpWrites,
  ) {}

  @Post('provisioners/:name/syncs')
  @Needs('admin')
  @Documented("Compare a provisioner's users with the accounts, and repair them if asked", 202, syncSchema)
  @Repeatable()
  @Refuses(404, 409)
  startSync(
    @Param('name') name: string,
    @Body({ schema: comparisonOptions.default({}) }) options: ComparisonOptions,
    @Res() response: Response,
  ): Promise<void> {
    const { config, settings } = this.services;
    return this.writes.transact(
      response,
      async (tx) => {
        const started = await startComparison(tx, config, name, options);
        return 'kind' in started ? started : { kind: 'done', id: started.id };
      },
      async (answer) => {
        if (answer.kind !== 'done' || !answer.id) return this.writes.replyTo(answer);
        const headers = { Location: `/v1/syncs/${answer.id}`, ...RETRY_SOON };
        return { status: 202, body: viewSync(settings, await this.find(answer.id)), headers };
      },
    );
  }

  @Get('syncs/:id')
  @Needs('admin')
  @Documented('Read how far a sync has come, and what it has found', 200, syncSchema)
  async readSync(@Id() id: string): Promise<SyncView> {
    return viewSync(this.services.settings, await this.find(id));
  }

  @Get('syncs/:id/findings')
  @Needs('admin')
  @Documented("List a sync's findings", 200, pageOf(findingSchema))
  async listFindings(
    @Id() id: string,
    @Query({ schema: findingsQuery }) query: FindingsQuery,
  ): Promise<Page<FindingView>> {
    await this.find(id);
    const findings = await listFindings(this.services.db, id, { ...query, limit: query.limit + 1 });
    return toPage(findings, query.limit, ({ seq }) => seq, viewFinding);
  }

  private async find(id: string): Promise<Comparison> {
    const comparison = await findComparison(this.services.db, id);
    if (!comparison) throw new Rejection(replyTo(NO_SUCH_SYNC));
    return comparison;
  }
}
