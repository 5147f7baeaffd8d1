import { isUtf8 } from 'node:buffer';
import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Fault } from '../telemetry/fault.ts';
import { configSchema, type Config } from './config.ts';
import { parseOrExplain } from './explain.ts';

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
  const loaded = (await importUtf8(file).catch((error: unknown) => {
    throw new Fault(`${file} cannot be loaded: ${String(error).split('\n')[0] ?? ''}`);
  })) as { default?: unknown };
  if (loaded.default === undefined) throw new Fault(`${file} must have a default export.`);
  return parseOrExplain(configSchema, loaded.default, file);
}

/** Node would read any other encoding as UTF-8, and silently damage the letters that differ. */
async function importUtf8(file: string): Promise<unknown> {
  if (!isUtf8(await readFile(file))) throw new Error('It is not UTF-8. Save it in that encoding.');
  return import(pathToFileURL(file).href);
}
