import { z } from 'zod';
import { locale } from '../../../libs/config/texts/catalogue.ts';
import { accountId, accountSchema } from '../../../libs/model/account.ts';
import { accountData } from '../../../libs/model/data.ts';
import { CODE_DIGITS, readCode } from '../../../libs/registry/code.ts';
import { keys, scope, secrets, uuid } from '../http/fields.ts';

/** Thirty days, as for a reservation. */
const MAX_TTL_SECONDS = 30 * 24 * 3600;

export const startBody = z
  .strictObject({
    keys,
    scope,
    data: accountData.optional(),
    accountId: accountId.optional().describe('Changes this account, or verifies the address that it has.'),
    locale: locale.optional().describe('The language of the mail, such as `de`.'),
    ttlSeconds: z.int().min(1).max(MAX_TTL_SECONDS).optional().describe('How long the code works.'),
    reservation: uuid
      .optional()
      .describe('Yours, which holds the address or other keys. The attempt then holds none itself.'),
  })
  .refine((body) => !body.accountId || typeof body.scope !== 'string', {
    path: ['scope'],
    error: 'An account keeps its scope: leave this out',
  })
  .meta({ id: 'NewVerification', example: { keys: { email: 'lena@example.com', username: 'lena' } } });

export const code = z
  .string(`Send the ${CODE_DIGITS} digits as a string`)
  .overwrite((typed) => readCode(typed) ?? typed)
  .refine(readCode, `Enter the ${CODE_DIGITS} digits from the mail`)
  .meta({ description: `The ${CODE_DIGITS} digits from the mail, in any script.`, example: '123456' });

export const confirmBody = z
  .strictObject({ code, secrets, keys: keys.optional().describe('Of types that the attempt left out.') })
  .meta({ id: 'Confirmation', example: { code: '123456' } });

export const confirmedSchema = accountSchema
  .extend({
    secretsUnused: z
      .literal(true)
      .optional()
      .describe(
        "An earlier request confirmed the attempt, so its secrets stand, and this one's were not used.",
      ),
  })
  .meta({ id: 'ConfirmedAccount' });

export const verificationSchema = z
  .object({ id: z.uuid(), expiresAt: z.iso.datetime() })
  .meta({ id: 'Verification' });

export type StartBody = z.output<typeof startBody>;
export type ConfirmBody = z.output<typeof confirmBody>;
