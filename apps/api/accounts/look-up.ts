import { z } from 'zod';
import type { Config } from '../../../libs/config/config.ts';
import { normalizePrefix } from '../../../libs/keys/index.ts';
import { isStorable } from '../../../libs/model/data.ts';
import { refuseInvalid, type Violation } from '../../../libs/model/outcome.ts';
import { readKeys } from '../../../libs/model/read-keys.ts';
import type { Services } from '../../../libs/operations/services.ts';
import { listAccounts, type AccountFilter, type AccountPage } from '../../../libs/store/account-pages.ts';
import { findOwner } from '../../../libs/store/accounts.ts';
import { limit, position } from '../http/page.ts';
import { Rejection } from '../http/problem.ts';
import { replyTo } from '../http/reply.ts';
import { keyQuery, readKeyQuery } from '../keys/key-query.ts';

const text = z.string().refine(isStorable, 'Remove the NUL character');

export const lookUpQuery = keyQuery
  .partial()
  .extend({
    prefix: text.min(1).optional().describe('In place of `value`: how the key begins.'),
    scope: z.string().optional().describe("A scoped key's scope. Without `value`, lists only this scope."),
    after: text.optional(),
    limit,
  })
  .refine(
    ({ type, value, prefix }) =>
      [value, prefix].filter((given) => given !== undefined).length === Number(type !== undefined),
    'To look up a key, give both its type and its value, or its type and a prefix',
  )
  .refine(({ after, prefix }) => prefix !== undefined || position.safeParse(after).success, {
    path: ['after'],
    error: 'Pass the "next" of an earlier page',
  });

export type LookUpQuery = z.output<typeof lookUpQuery>;

export async function lookUp({ db, config }: Services, query: LookUpQuery): Promise<AccountPage> {
  const { type, value, scope } = query;
  if (type === undefined || value === undefined) return listAccounts(db, query, readFilter(config, query));
  const owner = await findOwner(db, readKeyQuery(config, { type, value, scope }).wanted);
  return { items: owner ? [owner] : [], next: null };
}

function refuse(...errors: Violation[]): never {
  throw new Rejection(replyTo(refuseInvalid(errors)));
}

function readFilter(
  { keys: types }: Config,
  { type: name, prefix, scope: typedScope }: LookUpQuery,
): AccountFilter {
  const read = readKeys(types, name === undefined ? {} : { [name]: prefix ?? '' }, typedScope);
  // A prefix need not be a valid key.
  const errors = read.errors.filter(({ field, code }) => field === 'scope' || code !== 'invalid');
  if (errors.length > 0) refuse(...errors);

  const scope = read.scope ?? undefined;
  const type = name === undefined ? undefined : types.get(name);
  if (!type || prefix === undefined) return { scope };
  if (type.kind === 'composite') {
    refuse({ field: 'prefix', code: 'invalid', message: 'A composite key has no prefix. Give its value.' });
  }
  const keys = {
    set: type.set,
    scope: type.scoped ? (scope ?? '') : '',
    prefix: normalizePrefix(type, prefix),
  };
  return { scope, keys };
}
