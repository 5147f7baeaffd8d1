import { z } from 'zod';
import { httpUrl, oneOf } from './fields.ts';

const signingSecret = z
  .string('Give a secret. If it comes from an environment variable, is that set?')
  .refine(
    (secret) => /^whsec_.+/.test(secret) && z.base64().safeParse(secret.slice('whsec_'.length)).success,
    "Use 'whsec_' followed by base64, such as the output of: openssl rand -base64 32",
  );

/** Where Dibs posts signed messages. */
export const endpoint = z.strictObject({ url: httpUrl, secret: signingSecret });

export type Endpoint = z.output<typeof endpoint>;

const severalSecrets = z.array(signingSecret).min(1, 'Give at least one secret');

/** An event is signed with each of the secrets, so the receiver can move from one to the next at its own pace. */
export const webhook = z.strictObject({
  url: httpUrl,
  secret: oneOf((given) => (Array.isArray(given) ? severalSecrets : signingSecret)),
  /** Where in the feed a new endpoint starts. */
  from: z.enum(['start', 'now']).optional(),
});

export type Webhook = z.output<typeof webhook>;
