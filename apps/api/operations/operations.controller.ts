import { Body, Controller, Get, Post, Query, Res } from '@nestjs/common';
import type { Response } from 'express';
import { z } from 'zod';
import { accountId } from '../../../libs/model/account.ts';
import type { Operation } from '../../../libs/model/operation.ts';
import type { Refusal } from '../../../libs/model/outcome.ts';
import {
  abandon,
  abandonReason,
  cancel,
  NO_SUCH_OPERATION,
} from '../../../libs/operations/cancel-or-abandon.ts';
import { Services } from '../../../libs/operations/services.ts';
import { MAX_PAGE_BYTES } from '../../../libs/store/account-pages.ts';
import { findOperation, listOperations } from '../../../libs/store/operations.ts';
import { withHeldKeys } from '../../../libs/store/reservations.ts';
import { callerOf, Needs } from '../http/api-keys.ts';
import { Id, uuid } from '../http/fields.ts';
import { Documented, Refuses } from '../http/openapi.ts';
import { limit, pageOf, type Page } from '../http/page.ts';
import { Rejection } from '../http/problem.ts';
import { replyTo, send } from '../http/reply.ts';
import {
  operationSchema,
  operationStatus,
  replyWithOperation,
  viewOperation,
  type OperationView,
} from './operation.view.ts';

/** Each operation may hold an account of up to a megabyte. */
const OPERATIONS_PER_READ = 25;

const listQuery = z.strictObject({
  status: operationStatus.optional(),
  accountId: accountId.optional(),
  after: uuid.optional(),
  limit,
});
type ListQuery = z.output<typeof listQuery>;

export const abandonBody = z.strictObject({ reason: abandonReason }).meta({ id: 'Abandonment' });
export type AbandonBody = z.output<typeof abandonBody>;

@Controller('v1/operations')
export class OperationsController {
  constructor(private readonly services: Services) {}

  @Get()
  @Needs('read')
  @Documented('List operations, oldest first', 200, pageOf(operationSchema))
  async listOperations(
    @Query({ schema: listQuery }) { after, limit, ...filter }: ListQuery,
  ): Promise<Page<OperationView>> {
    const items: OperationView[] = [];
    let [last, bytes] = [after, 0];
    for (;;) {
      const some = await listOperations(this.services.db, filter, last, OPERATIONS_PER_READ);
      for (const operation of some) {
        if (items.length === limit || bytes >= MAX_PAGE_BYTES) return { items, next: last ?? null };
        const view = await this.view(operation);
        items.push(view);
        bytes += JSON.stringify(view).length;
        last = view.id;
      }
      if (some.length < OPERATIONS_PER_READ) return { items, next: null };
    }
  }

  @Get(':id')
  @Needs('read')
  @Documented('Read an operation, and its result once it has one', 200, operationSchema)
  async readOperation(@Id() id: string): Promise<OperationView> {
    const operation = await findOperation(this.services.db, id);
    if (!operation) throw new Rejection(replyTo(NO_SUCH_OPERATION));
    return this.view(operation);
  }

  @Post(':id/cancel')
  @Needs('write')
  @Documented('Stop an operation and undo what it did', 202, operationSchema)
  @Refuses(409)
  async cancelOperation(@Id() id: string, @Res() response: Response): Promise<void> {
    this.reply(response, await cancel(this.services, id, callerOf(response)?.name));
  }

  @Post(':id/abandon')
  @Needs('admin')
  @Documented('End an operation without the provisioners that it is waiting for', 202, operationSchema)
  @Refuses(409)
  async abandonOperation(
    @Id() id: string,
    @Body({ schema: abandonBody }) body: AbandonBody,
    @Res() response: Response,
  ) {
    this.reply(response, await abandon(this.services, id, body.reason, callerOf(response)?.name));
  }

  private reply(response: Response, result: Operation | Refusal): void {
    send(
      response,
      result.kind === 'refused' ? replyTo(result) : replyWithOperation(this.services.settings, result),
    );
  }

  private async view(operation: Operation): Promise<OperationView> {
    const { db, settings } = this.services;
    const outcome = operation.outcome && (await withHeldKeys(db, operation.outcome));
    return viewOperation(settings, { ...operation, outcome });
  }
}
