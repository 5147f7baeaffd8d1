import { createRequire } from 'node:module';
import type { Key, KeyOptions } from './key.ts';
import { skeleton } from './skeleton.ts';
import { strictNameForms } from './strict-likeness.ts';

const { list } = createRequire(import.meta.url)('the-big-username-blacklist') as { list: string[] };

// Capitals have look-alikes of their own: "ADMlN" passes for "ADMIN", and "lnfo" for "Info".
const spellings = (name: string): string[] => [
  name,
  name.toUpperCase(),
  name.charAt(0).toUpperCase() + name.slice(1),
];
const byForm = (formsOf: (name: string) => string[]) =>
  new Map(list.flatMap((name) => formsOf(name).map((form) => [form, name] as const)));
const RESERVED = byForm((name) => spellings(name).map(skeleton));
const STRICTLY_RESERVED = new Map([...byForm(strictNameForms), ...RESERVED]);

/** The well-known name, such as `admin` or `support`, that the key is or looks like. */
export function findReservedName(key: Key, { likeness }: KeyOptions = {}): string | undefined {
  const reserved = likeness === 'strict' ? STRICTLY_RESERVED : RESERVED;
  return [skeleton(key.normalized), ...key.likeness].map((form) => reserved.get(form)).find(Boolean);
}

export const isReservedName = (key: Key, options?: KeyOptions): boolean =>
  findReservedName(key, options) !== undefined;
