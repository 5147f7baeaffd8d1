import { z } from 'zod';
import { accountId } from '../../../libs/model/account.ts';
import { accountData } from '../../../libs/model/data.ts';
import { ref } from '../../../libs/model/link.ts';
import { abandonReason } from '../../../libs/operations/cancel-or-abandon.ts';
import { keyChanges, keyLists, override, scope, secrets, uuid } from '../http/fields.ts';

const reservation = uuid.optional().describe('Lets the request take the keys that this reservation holds.');

const verified = z
  .array(z.string())
  .optional()
  .describe('The types whose given keys the caller vouches for, as after single sign-on.');

/** A hundred years, as for a type's own `retain`. */
const MAX_RETAIN_SECONDS = 100 * 365 * 24 * 3600;
const retainSeconds = z
  .int()
  .min(0)
  .max(MAX_RETAIN_SECONDS)
  .describe("Replaces the types' `retain` for the keys that this gives up.");

const LINKS_USERS = 'Links users that exist already, by provisioner. Those provisioners get no create.';

/** A query's values are text. */
const wholeNumber = <Schema extends z.ZodType>(schema: Schema) =>
  z.preprocess((text) => (/^\d+$/.test(String(text)) ? Number(text) : text), schema);

export const createBody = z
  .strictObject({
    keys: keyLists,
    id: accountId.optional().describe('A UUID is chosen if this is left out.'),
    scope,
    data: accountData.optional(),
    reservation,
    secrets,
    verified,
    override,
    refs: z.record(z.string(), ref).optional().describe(LINKS_USERS),
  })
  .meta({
    id: 'NewAccount',
    example: { keys: { email: 'mira@example.com', username: 'mira' }, data: { plan: 'free' } },
  });

export const changeBody = z
  .strictObject({
    keys: keyChanges.default({}),
    data: accountData.optional(),
    reservation,
    secrets,
    verified,
    override,
    scope: scope.describe('Moves the account, with its scoped keys.'),
    retainSeconds: retainSeconds.optional(),
    refs: z.record(z.string(), ref.nullable()).optional().describe(`${LINKS_USERS} Null unlinks one.`),
  })
  .meta({ id: 'AccountChange', example: { keys: { username: 'mira.k' } } });

export const restoreBody = z
  .strictObject({
    keys: keyLists.optional().describe('If left out, those that it had at its closure and still retains.'),
    reservation,
    secrets,
    verified,
    override,
  })
  .meta({ id: 'Restoration' })
  .default({});

export const closeQuery = z
  .strictObject({
    erase: z.enum(['true', 'false']).default('false'),
    keep: z
      .union([z.string(), z.array(z.string())])
      .optional()
      .describe('With `erase`: the public types whose keys stay retained, separated by commas.'),
    retainSeconds: wholeNumber(retainSeconds.optional()),
    afterSeconds: wholeNumber(
      retainSeconds.describe('A grace period: suspends the account now, and closes it then.').optional(),
    ),
  })
  .refine(({ erase, keep }) => erase === 'true' || keep === undefined, {
    path: ['keep'],
    error: 'Only an erasure takes this. Add erase=true',
  })
  .refine(
    ({ erase, keep, retainSeconds }) =>
      erase === 'false' || keep !== undefined || retainSeconds === undefined,
    {
      path: ['retainSeconds'],
      error: 'An erasure retains only the types that "keep" names',
    },
  );

export const suspensionBody = z
  .strictObject({ reason: abandonReason.optional().describe('For the event feed, which is never erased.') })
  .meta({ id: 'Suspension' })
  .default({});

export type SuspensionBody = z.output<typeof suspensionBody>;
export type CreateBody = z.output<typeof createBody>;
export type ChangeBody = z.output<typeof changeBody>;
export type RestoreBody = z.output<typeof restoreBody>;
export type CloseQuery = z.output<typeof closeQuery>;
