import type { z } from 'zod';
import { Fault } from '../telemetry/fault.ts';

/** Throws one line that names the path of every mistake. */
export function parseOrExplain<T>(schema: z.ZodType<T>, input: unknown, source: string): T {
  const parsed = schema.safeParse(input);
  if (parsed.success) return parsed.data;
  const mistakes = parsed.error.issues.flatMap(explainIssue).map(({ field, message }) => {
    return field ? `${field}: ${message}` : message;
  });
  throw new Fault(`${source}: ${mistakes.join('; ')}`);
}

/** Gives the dotted path and the cause of each mistake in a schema's issue. */
export function explainIssue(issue: z.core.$ZodIssue): { field: string; message: string }[] {
  const field = (...more: string[]) => [...issue.path.map(String), ...more].join('.');
  if (issue.code === 'unrecognized_keys') {
    return issue.keys.map((key) => ({ field: field(key), message: 'Unknown field: remove it' }));
  }
  const cause = issue.code === 'invalid_key' ? (issue.issues[0] ?? issue) : issue;
  return [{ field: field(), message: cause.message }];
}
