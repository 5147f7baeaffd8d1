// An entry's own `list` and `find`. What they return decides what a sync repairs, so anything unclear is an error.
import { z } from 'zod';
import type { FindUser, ListedUser, ListUsers } from '../client/resources.ts';
import { titleOf } from '../config/provisioner.ts';
import { accountData, isStorable } from '../model/data.ts';
import { describeFault, Fault } from '../telemetry/fault.ts';
import { inTime } from '../telemetry/patience.ts';
import type { Provisioner, Setting } from './provisioner.ts';
import { refSchema } from './result.ts';

const text = z.string('must be text').refine(isStorable, 'cannot hold a NUL character or a lone surrogate');
const id = z.union([text, z.int().transform(String)], 'must be text or a whole number');
const keyValue = z.union([text, z.record(z.string(), text)]);
/** A database gives null for a column with no value. */
const optional = <Schema extends z.ZodType>(schema: Schema) =>
  schema.nullish().transform((one) => one ?? undefined);
const only = (fields: string) => ({ error: `must be an object with no other fields than ${fields}` });

function userSchema(keyTypes: Setting['keyTypes']): z.ZodType<ListedUser> {
  const types = [...(keyTypes?.keys() ?? [])];
  const keys = z
    .record(
      z.string(),
      z.union([keyValue, z.array(keyValue)], 'must have text, a list or null for each type').nullish(),
      'must be an object',
    )
    .refine(
      (all) => Object.keys(all).every((type) => types.includes(type)),
      `may have only the key types ${types.join(', ')}`,
    )
    .transform((all) =>
      Object.fromEntries(
        Object.entries(all).flatMap(([type, one]) => (one === undefined ? [] : [[type, one]])),
      ),
    );
  return z.strictObject(
    {
      ref: z
        .custom((ref) => refSchema.safeParse(ref).success, 'must be text or a whole number')
        .pipe(refSchema),
      accountId: optional(id),
      operationId: optional(id),
      keys,
      verified: optional(z.array(z.enum(types, 'must be a key type'), 'must be a list of key types')),
      suspended: optional(z.boolean('must be true or false')),
      data: optional(accountData),
    },
    only('ref, accountId, operationId, keys, verified, suspended and data'),
  );
}

export function ownListing(
  { name, keyTypes }: Setting,
  { list, find }: { list?: ListUsers; find?: FindUser },
): Partial<Provisioner> {
  const user = userSchema(keyTypes);
  const page = z.strictObject(
    { items: z.array(user, 'must be a list'), next: id.nullish() },
    only('items and next'),
  );

  async function ask<Result>(
    what: string,
    schema: z.ZodType<Result>,
    signal: AbortSignal,
    run: () => unknown,
  ) {
    const given = await inTime(signal, run).catch((error: unknown) => {
      throw new Fault(`${titleOf(name)} failed in "${what}": ${describeFault(error)}`);
    });
    const { data, error } = schema.safeParse(given);
    const [issue] = error?.issues ?? [];
    if (!issue) return data as Result;
    // The names inside `keys` and `data` might be values.
    const end = issue.path.findIndex((step) => step === 'keys' || step === 'data') + 1;
    const place = issue.path.slice(0, end || undefined).join('.') || 'the result';
    throw new Fault(`${titleOf(name)} has a mistake in "${what}": ${place} ${issue.message}`);
  }

  return {
    ...(find && {
      find: (ref, signal) => ask('find', optional(user), signal, () => find({ ref, signal })),
    }),
    ...(list && {
      async list(after, signal) {
        const { items, next = null } = await ask('list', page, signal, () => list({ after, signal }));
        if (next !== after) return { items, next };
        throw new Fault(
          `${titleOf(name)} has a mistake in "list": next is the same as after, so it would never end`,
        );
      },
    }),
  };
}
