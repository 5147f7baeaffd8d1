import { z } from 'zod';

export const httpUrl = z
  .url({ protocol: /^https?$/, error: 'Use an http or https URL', abort: true })
  .refine((url) => !new URL(url).username && !new URL(url).password, 'A URL here cannot hold credentials');

/** One that paths are appended to. */
export const baseUrl = httpUrl
  .refine((url) => !/[?#]/.test(url), 'Leave out the query and the fragment')
  .transform((url) => url.replace(/\/+$/, ''));
