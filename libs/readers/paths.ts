import { isObject } from '../model/data.ts';
import { foldName } from './targets.ts';

/** A record's names and values. */
export type Entries = [string, unknown][];

const VALUE_ENDING = /(?:val(?:ues?)?|answer)$/i;
const LABEL_ENDINGS = ['name', 'key', 'field', 'attribute', 'property', 'label', 'type'];
/** A larger object is a record, not a pair, and would be slow to search. */
const MAX_PAIR_MEMBERS = 100;

/** What its siblings call a member that holds a value: `meta_key` names `meta_value`, and `Name` names `Value`. */
export function labelsOf(member: string, siblings: Entries): string[] {
  if (!VALUE_ENDING.test(member) || siblings.length > MAX_PAIR_MEMBERS) return [];
  const prefix = foldName(member).replace(VALUE_ENDING, '');
  const isLabel = (name: string, ending: string) =>
    prefix === '' ? name.endsWith(ending) : name === prefix || name === prefix + ending;
  return LABEL_ENDINGS.flatMap((ending) =>
    siblings.flatMap(([name, label]) =>
      typeof label === 'string' && isLabel(foldName(name), ending) ? label : [],
    ),
  );
}

/** An entry of a list that stands for an object, as `[{"Name": "email", "Value": "…"}]` does. */
export function asPair(item: unknown): { name: string; value: unknown } | undefined {
  const members = isObject(item) ? Object.entries(item) : [];
  for (const [member, value] of members) {
    const [name] = labelsOf(member, members);
    if (name !== undefined) return { name, value };
  }
  return undefined;
}

/** A value within a document, and how to take it out of there. */
interface Found {
  value: unknown;
  remove(): void;
}

/** What a dotted path leads to. In a list, a step is a position, a pair's name, or else is taken in every entry. */
export function follow(holder: unknown, path: string[]): Found[] {
  const [step = '', ...rest] = path;
  const onwards = (found: Found, steps: string[]) =>
    steps.length === 0 ? [found] : follow(found.value, steps);

  if (Array.isArray(holder)) {
    return holder.flatMap((item: unknown, index) => {
      const remove = () => holder.includes(item) && holder.splice(holder.indexOf(item), 1);
      if (/^\d+$/.test(step)) return index === Number(step) ? onwards({ value: item, remove }, rest) : [];
      const pair = asPair(item);
      if (pair && foldName(pair.name) === foldName(step)) return onwards({ value: pair.value, remove }, rest);
      return isObject(item) ? follow(item, path) : [];
    });
  }
  if (!isObject(holder)) return [];
  return Object.entries(holder).flatMap(([name, value]) => {
    // A name may have dots of its own.
    const length = name.split('.').length;
    if (foldName(name) !== foldName(path.slice(0, length).join(''))) return [];
    return onwards({ value, remove: () => Reflect.deleteProperty(holder, name) }, path.slice(length));
  });
}
