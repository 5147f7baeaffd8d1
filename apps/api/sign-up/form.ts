import type { Config } from '../../../libs/config/config.ts';
import type { KeyType } from '../../../libs/config/key-type.ts';
import type { KeyValue } from '../../../libs/keys/index.ts';
import type { Violation } from '../../../libs/model/outcome.ts';

/** The key types that a stranger may send, in the order that the page shows them. */
export function formOf({ signUp, keys }: Config): KeyType[] {
  return signUp?.keys.flatMap((name) => keys.get(name) ?? []) ?? [];
}

/** Refuses the fields that the form lacks, with the same message whether or not such a key type exists. */
export function findUnasked(form: KeyType[], keys: Record<string, KeyValue>): Violation[] {
  const names = form.map(({ name }) => name);
  const message = `The form has no such field. Use: ${names.join(', ')}.`;
  return Object.keys(keys)
    .filter((name) => !names.includes(name))
    .map((name) => ({ field: `keys.${name}`, code: 'unknown_type', message }));
}

/** A field that was left out is an empty one, and is refused along with whatever else is wrong. */
export function fillBlanks(form: KeyType[], keys: Record<string, KeyValue>): Record<string, KeyValue> {
  return Object.fromEntries(form.map(({ name }) => [name, keys[name] ?? '']));
}
