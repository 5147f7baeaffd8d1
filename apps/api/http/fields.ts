// The fields that several resources share.
import { Param } from '@nestjs/common';
import { z } from 'zod';
import { MAX_KEYS_OF_A_TYPE } from '../../../libs/config/key-type.ts';
import { OVERRIDES } from '../../../libs/model/claim.ts';
import { isObject } from '../../../libs/model/data.ts';
import { keyValue } from '../../../libs/model/key.ts';

/** Each key after the first costs a workflow. */
const MAX_KEYS = 10;

/** Room for a password or a token under a short name. A secret is no place for a document. */
const MAX_SECRET_LENGTH = 4096;
const MAX_SECRET_NAME_LENGTH = 40;

const keysOf = <Value extends z.ZodType>(value: Value) =>
  z.preprocess(
    (keys, context) => {
      // Zod's record would silently drop a key type of this name.
      if (isObject(keys) && Object.hasOwn(keys, '__proto__')) context.addIssue('__proto__ is not a key type');
      return keys;
    },
    z
      .record(z.string(), value)
      .refine((keys) => Object.keys(keys).length <= MAX_KEYS, `A request can have at most ${MAX_KEYS} keys`),
  );

const oneOrSeveral = z.union([keyValue, z.array(keyValue).max(MAX_KEYS_OF_A_TYPE)], {
  error: `A key is a string, or for a composite key an object of strings. A list has up to ${MAX_KEYS_OF_A_TYPE}, the primary first`,
});

export const keyLists = keysOf(oneOrSeveral).meta({
  id: 'NewKeys',
  example: { email: 'mira@example.com', username: 'mira' },
});

/** At most one key of each type. */
export const keys = keysOf(keyValue).meta({
  id: 'SingleKeys',
  example: { email: 'mira@example.com', username: 'mira' },
});

export const keyChanges = keysOf(oneOrSeveral.nullable()).meta({
  id: 'KeyChanges',
  example: { username: 'mira.k' },
});

export const scope = z.string().nullish().describe('What the keys of scoped types are unique within.');

export const override = z
  .array(z.enum(OVERRIDES).meta({ id: 'Override' }))
  .max(OVERRIDES.length)
  .optional()
  .describe('The obstacles to set aside for this request.');

export const uuid = z.guid('Use the id that Dibs gave').toLowerCase();

/** The `:id` in a route's path. One that does not fit its schema is a 404. */
export const Id = (schema: z.ZodType = uuid) => Param('id', { schema });

export const secrets = z
  .record(z.string().max(MAX_SECRET_NAME_LENGTH), z.string().min(1).max(MAX_SECRET_LENGTH))
  .meta({ id: 'Secrets' })
  .optional()
  .describe('For the provisioners that list them, such as `password`. Dibs does not keep them.');
