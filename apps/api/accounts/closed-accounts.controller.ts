import { Controller, Get } from '@nestjs/common';
import { z } from 'zod';
import { accountId, accountSchema } from '../../../libs/model/account.ts';
import { Services } from '../../../libs/operations/services.ts';
import { findAccount } from '../../../libs/store/accounts.ts';
import { findKeysAtClosure } from '../../../libs/store/retentions.ts';
import { Needs } from '../http/api-keys.ts';
import { Id } from '../http/fields.ts';
import { Documented } from '../http/openapi.ts';
import { reject } from '../http/problem.ts';

const closedAccountSchema = accountSchema
  .extend({ erased: z.boolean().optional().describe('Absent unless it is erased.') })
  .meta({ id: 'ClosedAccount', description: '`keys` has those that a restore would give back.' });

export type ClosedAccountView = z.output<typeof closedAccountSchema>;

/** Apart from `/v1/accounts`, so that no application takes a closed account for an open one. */
@Controller('v1/closed-accounts')
export class ClosedAccountsController {
  constructor(private readonly services: Services) {}

  @Get(':id')
  @Needs('read')
  @Documented('Read what is left of a closed or erased account', 200, closedAccountSchema)
  async readClosedAccount(@Id(accountId) id: string): Promise<ClosedAccountView> {
    const { db } = this.services;
    const found = await findAccount(db, id);
    if (!found || found.state === 'open') reject(404, 'No closed account has this id.');
    // An erased account shows no keys: the names that its erasure keeps blocked must not be tied to the person.
    if (found.state === 'erased') return { ...found.account, erased: true };
    return { ...found.account, keys: await findKeysAtClosure(db, id) };
  }
}
