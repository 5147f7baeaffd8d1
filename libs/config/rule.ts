import { z } from 'zod';
import type { KeyValue } from '../keys/index.ts';

/** The account as it would be if the request succeeded. A reservation has no `data`. */
export interface RuleInput {
  /** As typed. */
  keys: Record<string, KeyValue | undefined>;
  /** Only the keys that are valid. */
  normalized: Record<string, string | undefined>;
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
      .regex(/^(scope|keys\.[^.]+|data(\.[^.]+)+)$/, "Use 'keys.TYPE', 'data.PATH' or 'scope'"),
    in: listName.optional(),
    notIn: listName.optional(),
  })
  .refine((rule) => (rule.in === undefined) !== (rule.notIn === undefined), "Give either 'in' or 'notIn'")
  .transform((rule) => ({ field: rule.field, list: rule.in ?? rule.notIn ?? '', mustBeIn: !rule.notIn }));

export type ListRule = z.output<typeof listRule>;

// A union would answer a mistake inside a list rule with "invalid input", and lose its path.
export const rule = z.custom<CustomRule | z.input<typeof listRule>>().transform((given, context) => {
  if (typeof given === 'function') return given;
  const parsed = listRule.safeParse(given);
  for (const issue of parsed.error?.issues ?? []) context.addIssue({ ...issue });
  return parsed.data ?? z.NEVER;
});
