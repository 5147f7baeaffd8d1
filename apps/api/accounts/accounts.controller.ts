import { Body, Controller, Delete, Get, Patch, Post, Query, Res } from '@nestjs/common';
import { ApiConsumes } from '@nestjs/swagger';
import type { Response } from 'express';
import { accountId, accountSchema, type Account } from '../../../libs/model/account.ts';
import { NO_SUCH_ACCOUNT } from '../../../libs/model/outcome.ts';
import { Services } from '../../../libs/operations/services.ts';
import { Planner } from '../../../libs/registry/planner.ts';
import { findOpenAccount } from '../../../libs/store/accounts.ts';
import { changeSuspension, type Suspension } from '../../../libs/transactions/suspension.ts';
import { Needs } from '../http/api-keys.ts';
import { Id } from '../http/fields.ts';
import { HttpWrites } from '../http/http-writes.ts';
import { Awaited, Conditional, Documented, Refuses, Repeatable } from '../http/openapi.ts';
import { pageOf, type Page } from '../http/page.ts';
import { replyTo, replyWithAccount, send } from '../http/reply.ts';
import { readIfMatch } from '../http/write-request.ts';
import {
  changeBody,
  closeQuery,
  createBody,
  restoreBody,
  suspensionBody,
  type ChangeBody,
  type CloseQuery,
  type CreateBody,
  type RestoreBody,
  type SuspensionBody,
} from './accounts.schemas.ts';
import { lookUp, lookUpQuery, type LookUpQuery } from './look-up.ts';

const MERGE_PATCH = 'application/merge-patch+json';

@Controller('v1/accounts')
export class AccountsController {
  constructor(
    private readonly services: Services,
    private readonly planner: Planner,
    private readonly writes: HttpWrites,
  ) {}

  @Post()
  @Needs('write')
  @Documented('Register an account with all its keys, or none', 201, accountSchema)
  @Awaited()
  async createAccount(
    @Body({ schema: createBody }) body: CreateBody,
    @Res() response: Response,
  ): Promise<void> {
    await this.writes.operate(response, () => this.planner.create(body));
  }

  @Get()
  @Needs('read')
  @Documented(
    'Find the owner of a key, or list accounts: all, by scope or by prefix',
    200,
    pageOf(accountSchema),
  )
  @Refuses(422)
  listAccounts(@Query({ schema: lookUpQuery }) query: LookUpQuery): Promise<Page<Account>> {
    return lookUp(this.services, query);
  }

  @Get(':id')
  @Needs('read')
  @Documented('Read an account', 200, accountSchema)
  async readAccount(@Id(accountId) id: string, @Res() response: Response): Promise<void> {
    const account = await findOpenAccount(this.services.db, id);
    send(response, account ? replyWithAccount(account) : replyTo(NO_SUCH_ACCOUNT));
  }

  @Patch(':id')
  @Needs('write')
  @Documented('Change, add or remove keys, and replace or merge the data', 200, accountSchema)
  @ApiConsumes('application/json', MERGE_PATCH)
  @Awaited()
  @Conditional()
  async changeAccount(
    @Id(accountId) id: string,
    @Body({ schema: changeBody }) body: ChangeBody,
    @Res() response: Response,
  ) {
    const merge = Boolean(response.req.is(MERGE_PATCH));
    const decide = () => this.planner.change(id, { ...body, merge }, readIfMatch(response));
    await this.writes.operate(response, decide);
  }

  @Post(':id/restore')
  @Needs('admin')
  @Documented('Reopen a closed account', 200, accountSchema)
  @Awaited()
  @Conditional()
  async restoreAccount(
    @Id(accountId) id: string,
    @Body({ schema: restoreBody }) body: RestoreBody,
    @Res() response: Response,
  ) {
    const decide = () => this.planner.restore(id, body, readIfMatch(response));
    await this.writes.operate(response, decide);
  }

  @Post(':id/suspend')
  @Needs('write')
  @Documented("Take an account's access away at once, and leave it its keys", 200, accountSchema)
  @Repeatable()
  @Conditional()
  async suspendAccount(
    @Id(accountId) id: string,
    @Body({ schema: suspensionBody }) body: SuspensionBody,
    @Res() response: Response,
  ) {
    await this.suspend(response, id, { ...body, suspended: true });
  }

  @Post(':id/reinstate')
  @Needs('write')
  @Documented('End a suspension, and call off a closure that was to follow it', 200, accountSchema)
  @Repeatable()
  @Conditional()
  @Refuses(409)
  async reinstateAccount(
    @Id(accountId) id: string,
    @Body({ schema: suspensionBody }) body: SuspensionBody,
    @Res() response: Response,
  ) {
    await this.suspend(response, id, { ...body, suspended: false });
  }

  @Delete(':id')
  @Needs('write')
  @Documented('Close an account or erase it, now or after a grace period', 204)
  @Awaited()
  @Conditional()
  async closeAccount(
    @Id(accountId) id: string,
    @Query({ schema: closeQuery }) query: CloseQuery,
    @Res() response: Response,
  ) {
    const keep =
      query.keep === undefined ? undefined : [query.keep].flat().flatMap((types) => types.split(','));
    const { afterSeconds, retainSeconds } = query;
    const closure = { erase: query.erase === 'true', keep, retainSeconds };
    await (afterSeconds
      ? this.suspend(response, id, { suspended: true, grace: { afterSeconds, closure } })
      : this.writes.operate(response, () => this.planner.close(id, closure, readIfMatch(response))));
  }

  private suspend(response: Response, id: string, suspension: Suspension): Promise<void> {
    const expected = readIfMatch(response);
    return this.writes.transact(response, (tx) =>
      changeSuspension(tx, this.services.config, id, suspension, expected),
    );
  }
}
