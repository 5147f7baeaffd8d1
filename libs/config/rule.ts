import { z } from 'zod';
import type { KeyValue } from '../keys/index.ts';
import { oneOf } from './fields.ts';
import type { KeyType } from './key-type.ts';

/** The account as it would be if the request succeeded. A reservation has no `data`. */
export interface RuleInput {
  /** As typed. */
  keys: Record<string, KeyValue | undefined>;
  /** Only the keys that are valid. */
  normalized: Record<string, string | undefined>;
  /** Of a type with several keys, `keys` and `normalized` have the primary. These are the rest, normalized. */
  others?: Record<string, string[] | undefined>;
  data?: Record<string, unknown>;
  scope?: string;
  /** Set for a change. */
  accountId?: string;
  /** Aborted when Dibs stops waiting for the rule. */
  signal: AbortSignal;
}

export const brokenRules = z.array(z.object({ field: z.string(), code: z.string(), message: z.string() }));
type BrokenRules = z.output<typeof brokenRules>;

/** Returns what is wrong, or an empty array. */
export type CustomRule = (input: RuleInput) => BrokenRules | Promise<BrokenRules>;

export const listName = z
  .string()
  .regex(/^[\w.-]{1,64}$/, 'A list name has 1 to 64 letters, digits, dots, hyphens or underscores');

const listRule = z
  .strictObject({
    field: z
      .string()
      .regex(
        /^(scope|keys\.[^.]+(\.domain)?|data(\.[^.]+)+)$/,
        "Use 'keys.TYPE', 'keys.TYPE.domain', 'data.PATH' or 'scope'",
      ),
    in: listName.optional(),
    notIn: listName.optional(),
    match: z.enum(['same', 'similar']).default('same'),
  })
  .refine((rule) => (rule.in === undefined) !== (rule.notIn === undefined), "Give either 'in' or 'notIn'")
  .refine((rule) => rule.match === 'same' || rule.in === undefined, {
    path: ['match'],
    error: "With 'in', this would let in whoever imitates an entry: use it with 'notIn'",
  })
  .transform((rule) => {
    const [, keyType, domain] = /^keys\.([^.]+)(\.domain)?$/.exec(rule.field) ?? [];
    return {
      /** Where the value is, and where a form shows the error: a domain's is at its address. */
      field: keyType === undefined ? rule.field : `keys.${keyType}`,
      keyType,
      byDomain: domain !== undefined,
      list: rule.in ?? rule.notIn ?? '',
      mustBeIn: !rule.notIn,
      similar: rule.match === 'similar',
    };
  });

export type ListRule = z.output<typeof listRule>;

/** The option of a list rule that does not fit the key types, and why. */
export function findMisfit(
  { keyType, byDomain, similar }: ListRule,
  types: ReadonlyMap<string, KeyType>,
): [option: string, message: string] | undefined {
  const kind = keyType === undefined ? 'exact' : types.get(keyType)?.kind;
  if (!kind) return ['field', 'No such key type'];
  if (kind === 'composite') return ['field', 'A list cannot hold composite keys: use a custom rule'];
  if (byDomain && kind !== 'email' && kind !== 'domain') return ['field', 'Only an email has a domain'];
  if (similar && kind === 'exact')
    return ['match', 'Only emails, usernames, names, domains and phones can be similar'];
  return undefined;
}

const customRule = z.custom<CustomRule>();

export const rule = oneOf((given) => (typeof given === 'function' ? customRule : listRule));
