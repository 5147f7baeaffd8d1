import { z } from 'zod';
import type { Config } from '../../../libs/config/config.ts';
import type { ReadKey } from '../../../libs/model/key.ts';
import { refuseInvalid } from '../../../libs/model/outcome.ts';
import { readKeyText } from '../../../libs/model/read-keys.ts';
import { Rejection } from '../http/problem.ts';
import { replyTo } from '../http/reply.ts';

export const keyQuery = z.strictObject({
  type: z.string(),
  value: z.string().describe('Any spelling of the key. For a composite key, its parts as JSON.'),
  scope: z.string().optional(),
});

export type KeyQuery = z.output<typeof keyQuery>;

/** Ends the request with a 422 if it names no valid key. */
export function readKeyQuery(config: Config, { type, value, scope }: KeyQuery): ReadKey {
  const { valid, errors } = readKeyText(config.keys, type, value, scope);
  if (!valid[0] || errors.length > 0) throw new Rejection(replyTo(refuseInvalid(errors)));
  return valid[0];
}
