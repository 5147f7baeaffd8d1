import { isObject } from '../model/data.ts';
import { foldName } from './targets.ts';

/** An entry of a list that stands for an object, as `[{"Name": "email", "Value": "…"}]` does. */
export function asPair(item: unknown): { name: string; value: unknown } | undefined {
  if (!isObject(item)) return undefined;
  const [name, value] = [item.Name ?? item.name ?? item.Key ?? item.key, item.Value ?? item.value];
  return typeof name === 'string' && value !== undefined ? { name, value } : undefined;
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
