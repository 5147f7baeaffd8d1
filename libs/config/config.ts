import { z } from 'zod';
import { apiKeys } from './api-keys.ts';
import { webhook } from './endpoint.ts';
import { duration } from './fields.ts';
import { keyTypes } from './key-type.ts';
import { checkAttributes, provision } from './provisioner.ts';
import { findMisfit, rule } from './rule.ts';
import { checkSignUpKeys, signUp, verification } from './sign-up.ts';

const fields = z.strictObject({
  keys: keyTypes,
  rules: z.array(rule).default([]),
  apiKeys,
  provision,
  webhooks: z
    .array(webhook)
    .refine((all) => new Set(all.map(({ url }) => url)).size === all.length, 'List each URL once')
    .default([]),
  verification,
  signUp: signUp.optional(),
  cleanup: z.strictObject({ every: duration.prefault('1m') }).prefault({}),
  /** With `every`, each provisioner that can list its users is compared that often. Nothing is repaired. */
  sync: z.strictObject({ every: duration.optional() }).prefault({}),
  limits: z
    .strictObject({
      // Temporal is saturated well before this on a small machine: more in flight only adds latency.
      inFlight: z.int().min(1).default(32),
      // A burst of this size drains in about the time that a request waits for its answer.
      queued: z.int().min(0).default(200),
      // Each unfinished write is retried until its provisioner is back, so this bounds the load during an outage and
      // the backlog after it.
      unfinished: z.int().min(1).default(1000),
      ruleTimeout: duration.prefault('5s'),
    })
    .prefault({}),
});

function checkRuleFields({ keys, rules }: z.output<typeof fields>, context: z.RefinementCtx): void {
  rules.forEach((rule, index) => {
    const [option, message] = (typeof rule === 'function' ? undefined : findMisfit(rule, keys)) ?? [];
    if (option) context.addIssue({ code: 'custom', path: ['rules', index, option], message });
  });
}

// The pipe runs the checks between fields only once every field is valid in itself.
export const configSchema = fields.pipe(
  z
    .custom<z.output<typeof fields>>()
    .superRefine(checkRuleFields)
    .superRefine(checkSignUpKeys)
    .superRefine(checkAttributes),
);

/** What a configuration file exports. */
export type ConfigInput = z.input<typeof configSchema>;

/** The configuration with its defaults, and every duration in milliseconds. */
export type Config = z.output<typeof configSchema>;
