import type { Config } from '../config/config.ts';
import { bySet } from '../config/key-type.ts';
import { normalize, type KeyValue } from '../keys/index.ts';
import { keyValue, normalizeScope, wantKey, type ReadKey, type WantedKey } from './key.ts';
import type { Violation } from './outcome.ts';

/** A type's keys as a request gives them: one, or a list with the primary first. */
export type TypedKeys = Record<string, KeyValue | KeyValue[]>;

interface ReadKeys {
  scope: string | null;
  /** A type's keys are together, as they were given. */
  valid: ReadKey[];
  errors: Violation[];
}

/** Normalizes the keys and the scope of a request, and says what is wrong with those that it cannot. */
export function readKeys(types: Config['keys'], typed: TypedKeys, typedScope?: string | null): ReadKeys {
  const errors: Violation[] = [];
  const readScope = typeof typedScope === 'string' ? normalizeScope(typedScope) : undefined;
  if (readScope?.ok === false) errors.push({ field: 'scope', code: 'invalid', message: readScope.message });
  const scope = readScope?.ok ? readScope.key.normalized : null;

  for (const name of Object.keys(typed).filter((name) => !types.has(name))) {
    const message = `There is no such key type. Use one of: ${[...types.keys()].join(', ')}.`;
    errors.push({ field: `keys.${name}`, code: 'unknown_type', message });
  }

  const valid: ReadKey[] = [];
  for (const type of types.values()) {
    if (!Object.hasOwn(typed, type.name)) continue;
    const field = `keys.${type.name}`;
    for (const value of [typed[type.name]].flat()) {
      const read = normalize(type, value);
      if (!read.ok) errors.push({ field, code: 'invalid', message: read.message });
      if (type.scoped && !readScope) {
        errors.push({
          field,
          code: 'scope_required',
          message: 'This key is unique within a scope. Give one.',
        });
      }
      if (!read.ok || (type.scoped && !scope)) continue;
      if (
        valid.some((other) => other.type.set === type.set && other.key.normalized === read.key.normalized)
      ) {
        errors.push({ field, code: 'invalid', message: 'This is given twice. Give it once.' });
      } else {
        valid.push({ type, key: read.key, wanted: wantKey(type, scope, read.key) });
      }
    }
  }
  return { scope, valid, errors };
}

/** The one order in which every operation takes its keys, so that no two can block each other. */
export function inTakingOrder(keys: ReadKey[]): WantedKey[] {
  return keys
    .toSorted((a, b) => bySet(a.type, b.type) || (a.key.normalized < b.key.normalized ? -1 : 1))
    .map(({ wanted }) => wanted);
}

/** Reads one key from a URL or a command line, where a composite key's parts are written as JSON. */
export function readKeyText(types: Config['keys'], type: string, text: string, scope?: string): ReadKeys {
  const value = types.get(type)?.kind === 'composite' ? parseParts(text) : text;
  return readKeys(types, { [type]: value }, scope);
}

function parseParts(text: string): KeyValue {
  try {
    return keyValue.parse(JSON.parse(text));
  } catch {
    // The normalizer refuses it, with a message that names the parts.
    return text;
  }
}
