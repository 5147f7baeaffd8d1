import { Body, Controller, HttpCode, Post } from '@nestjs/common';
import { z } from 'zod';
import { accountId } from '../../../libs/registry/account.ts';
import { Appraiser } from '../../../libs/registry/appraiser.ts';
import { check, checkResult, type CheckResult } from '../../../libs/registry/check.ts';
import { accountData } from '../../../libs/registry/data.ts';
import { NO_SUCH_ACCOUNT } from '../../../libs/registry/outcome.ts';
import { Services } from '../../../libs/registry/services.ts';
import { findOpenAccount } from '../../../libs/store/accounts.ts';
import { keyChanges, scope, uuid } from '../http/fields.ts';
import { Documented } from '../http/openapi.ts';
import { Rejection } from '../http/problem.ts';
import { replyTo } from '../http/reply.ts';

const checkBody = z
  .strictObject({
    keys: keyChanges,
    scope,
    data: accountData.optional(),
    accountId: accountId.optional().describe('Checks a change of this account, in its own scope.'),
    reservation: uuid.optional(),
  })
  .meta({ example: { keys: { username: 'mira' } } });
type CheckBody = z.output<typeof checkBody>;

@Controller('v1/checks')
export class ChecksController {
  constructor(
    private readonly services: Services,
    private readonly appraiser: Appraiser,
  ) {}

  @Post()
  @HttpCode(200)
  @Documented('Dry-run a create or a change', 200, checkResult)
  async check(@Body({ schema: checkBody }) { accountId, ...draft }: CheckBody): Promise<CheckResult> {
    if (!accountId) return check(this.appraiser, { data: {}, ...draft });
    const previous = await findOpenAccount(this.services.db, accountId);
    if (!previous) throw new Rejection(replyTo(NO_SUCH_ACCOUNT));
    return check(this.appraiser, { ...draft, previous });
  }
}
