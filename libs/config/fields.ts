// The kinds of value that several parts of the configuration take.
import ms from 'ms';
import { z } from 'zod';

export const httpUrl = z
  .url({ protocol: /^https?$/, error: 'Use an http or https URL', abort: true })
  .refine((url) => !new URL(url).username && !new URL(url).password, 'A URL here cannot hold credentials');

/** A URL that paths are appended to. */
export const baseUrl = httpUrl
  .refine((url) => !/[?#]/.test(url), 'Leave out the query and the fragment')
  .transform((url) => url.replace(/\/+$/, ''));

/** Parses with the schema that `choose` picks. A union would answer a mistake with "invalid input", and lose its path. */
export function oneOf<Schema extends z.ZodType>(choose: (given: unknown) => Schema) {
  return z.custom<z.input<Schema>>().transform((given, context): z.output<Schema> => {
    const parsed = choose(given).safeParse(given);
    for (const issue of parsed.error?.issues ?? []) context.addIssue({ ...issue });
    return parsed.success ? parsed.data : z.NEVER;
  });
}

/** A hundred years: longer spans overflow timestamps, and 'forever' exists for them. */
const MAX_DURATION_MS = ms('100y');

// The unit is required: a bare 30 means seconds to one reader and milliseconds to the next.
const WITH_UNIT = /^\d+(\.\d+)? ?[a-z]+$/i;

/** Milliseconds, or NaN for anything that is not a duration such as '30s', '15m' or '7d'. */
export function parseDuration(text: unknown): number {
  const valid = typeof text === 'string' && WITH_UNIT.test(text);
  const parsed = valid ? Math.round(ms(text as ms.StringValue)) : NaN;
  return parsed <= MAX_DURATION_MS ? parsed : NaN;
}

/** A duration of at least a second, as milliseconds. */
export const duration = z
  .custom<string>(
    (text) => parseDuration(text) >= 1000,
    "Use a duration of 1s or more, such as '30s' or '15m'",
  )
  .transform(parseDuration);

export const retention = z
  .custom<string | 0>(
    (text) => text === 0 || text === 'forever' || parseDuration(text) >= 0,
    "Use a duration such as '7d', or 0, or 'forever'",
  )
  .transform((text) => (text === 0 || text === 'forever' ? text : parseDuration(text)));
