import { existsSync } from 'node:fs';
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
  const loaded = (await import(pathToFileURL(file).href).catch((error: unknown) => {
    throw new Fault(`${file} cannot be loaded: ${String(error).split('\n')[0] ?? ''}`);
  })) as { default?: unknown };
  if (loaded.default === undefined) throw new Fault(`${file} must have a default export.`);
  return parseOrExplain(configSchema, loaded.default, file);
}
