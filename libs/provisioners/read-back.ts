// The attribute mapping in reverse: what a directory's user says of its account.
import type { ListedUser } from '../client/resources.ts';
import type { AttributeMap } from '../config/attributes.ts';
import { normalize } from '../keys/index.ts';
import { isObject, type Data } from '../model/data.ts';
import type { Value } from './attributes.ts';
import type { Setting } from './provisioner.ts';

/** `proven` is the attribute whose value the system has verified, if there is one. */
export function readBack(
  map: AttributeMap,
  keyTypes: Setting['keyTypes'],
  valueOf: (attribute: string) => Value | undefined,
  proven?: string,
): Pick<ListedUser, 'accountId' | 'keys' | 'verified' | 'data'> {
  const typeOf = (source: string) => /^keys\.([^.]+)(\.normalized)?$/.exec(source)?.[1];
  const fits = (source: string, value: Value) => {
    const rules = keyTypes?.get(typeOf(source) ?? '');
    return rules !== undefined && normalize(rules, String(value)).ok;
  };
  const found = new Map<string, Value | null>();
  const give = (source: string, value: Value | null) => {
    const known = found.get(source) ?? null;
    // If two attributes have the same source, the first whose value is a valid key counts.
    const isBetter =
      known === null || (value !== null && value !== known && !fits(source, known) && fits(source, value));
    if (isBetter) found.set(source, value);
  };

  // An attribute with one source says more about it than one with several.
  for (const [attribute, sources] of Object.entries(map).sort(([, a], [, b]) => a.length - b.length)) {
    const value = valueOf(attribute) ?? null;
    if (value === null || sources.length === 1) {
      for (const source of sources) give(source, value);
    } else if (sources.every(typeOf)) {
      // The value came from the first source that had one, so the sources before that one have none.
      const index = Math.max(
        0,
        sources.findIndex((source) => fits(source, value)),
      );
      sources.slice(0, index + 1).forEach((source, at) => give(source, at === index ? value : null));
    }
  }

  const keys: ListedUser['keys'] = {};
  const verified = new Set<string>();
  const data: Data = {};
  for (const [source, value] of found) {
    const [root, ...path] = source.split('.');
    const type = typeOf(source);
    if (root === 'data') setAt(data, path, value);
    // A composite key cannot be taken apart again.
    if (type && keyTypes?.get(type)?.kind !== 'composite')
      keys[type] ??= value === null ? null : String(value);
    if (root === 'keys' && path[1] === 'verified' && String(value) === 'true') verified.add(path[0] ?? '');
  }
  const proof = proven && valueOf(proven);
  for (const type of (map[proven ?? ''] ?? []).map(typeOf)) {
    const key = type && keys[type];
    if (type && typeof key === 'string' && key.toLowerCase() === String(proof).toLowerCase())
      verified.add(type);
  }
  return {
    accountId: found.get('id')?.toString(),
    keys,
    verified: [...verified].filter((type) => keys[type]),
    ...(Object.keys(data).length > 0 && { data }),
  };
}

function setAt(data: Data, [name = '', ...rest]: string[], value: unknown): void {
  if (name === '__proto__') return;
  if (rest.length === 0) data[name] = value;
  else setAt(isObject(data[name]) ? data[name] : (data[name] = {}), rest, value);
}
