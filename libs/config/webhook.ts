import { z } from 'zod';
import { signingSecret } from './endpoint.ts';
import { httpUrl } from './http-url.ts';
import { oneOf } from './one-of.ts';

const severalSecrets = z.array(signingSecret).min(1, 'Give at least one secret');

/** An event is signed with each of the secrets, so the receiver can move from one to the next at its own pace. */
export const webhook = z.strictObject({
  url: httpUrl,
  secret: oneOf((given) => (Array.isArray(given) ? severalSecrets : signingSecret)),
  /** Where in the feed a new endpoint starts. */
  from: z.enum(['start', 'now']).optional(),
});

export type Webhook = z.output<typeof webhook>;
