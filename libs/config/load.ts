import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { z } from 'zod';
import { Fault } from '../telemetry/fault.ts';
import { configSchema, type Config } from './config.ts';

const DEFAULT_FILE = 'dibs.config.mjs';

/** The absolute path of the given file, or else of the default one if it exists. */
export function findConfigFile(given?: string): string | undefined {
  const file = resolve(given ?? DEFAULT_FILE);
  if (existsSync(file)) return file;
  if (given) throw new Fault(`The configuration file ${given} does not exist.`);
  return undefined;
}

export async function loadConfig(given?: string): Promise<Config> {
  const file = findConfigFile(given);
  if (!file) return configSchema.parse({});
  const loaded = (await import(pathToFileURL(file).href).catch((error: unknown) => {
    throw new Fault(`${file} cannot be loaded: ${String(error).split('\n')[0] ?? ''}`);
  })) as { default?: unknown };
  if (loaded.default === undefined) throw new Fault(`${file} must have a default export.`);
  return parseOrExplain(configSchema, loaded.default, file);
}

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
