import type { Account } from '../client/resources.ts';
import type { AttributeMap } from '../config/attributes.ts';
import { fieldAt } from '../model/data.ts';
import type { Violation } from '../model/outcome.ts';

export type Value = string | number | boolean;

/** An attribute to set, or with no `to`, to remove. */
export interface Change {
  attribute: string;
  from?: Value;
  to?: Value;
  /** The request's field that a refusal of it is about. */
  field: string;
  /** The attribute that it says something about, as `emailVerified` does of `email`. */
  about?: string;
}

/** The attributes that differ between two states of an account, or with `all`, every one that is mapped. */
export function changesOf(
  map: AttributeMap,
  before: Account | undefined,
  after: Account,
  all = false,
): Change[] {
  return Object.entries(map).flatMap(([attribute, sources]) => {
    const from = before && read(before, sources).value;
    const { value: to, source } = read(after, sources);
    return from === to && !all ? [] : [{ attribute, from, to, field: fieldOf(source) }];
  });
}

/** The first source that has a value, or else the first. */
export function read(account: Account, sources: string[]): { source: string; value?: Value } {
  const all = sources.map((source) => ({ source, value: valueAt(account, source) }));
  return all.find(({ value }) => value !== undefined) ?? { source: sources[0] ?? '' };
}

export const fieldOf = (source: string) =>
  source.startsWith('keys.') ? source.split('.', 2).join('.') : source;

function valueAt(account: Account, source: string): Value | undefined {
  const path = (/^keys\.[^.]+$/.test(source) ? `${source}.value` : source).split('.');
  return asValue(fieldAt(account, path));
}

export const asValue = (found: unknown): Value | undefined =>
  typeof found === 'string' || typeof found === 'number' || typeof found === 'boolean' ? found : undefined;

/** The default sources name two key types, of which a configuration may have only one. */
export function withKnownSources(map: AttributeMap, keyTypes?: ReadonlyMap<string, unknown>): AttributeMap {
  const isKnown = (source: string) => {
    const [root, type = ''] = source.split('.');
    return root !== 'keys' || !keyTypes || keyTypes.has(type);
  };
  const known = Object.entries(map).map(
    ([attribute, sources]) => [attribute, sources.filter(isKnown)] as const,
  );
  return Object.fromEntries(known.filter(([, sources]) => sources.length > 0));
}

/** In Dibs's own words, since a system's may name the other user. */
export const taken = (field: string): Violation => ({
  field,
  code: 'taken',
  message: 'This is already taken.',
});

export const badPassword = (message: string, code = 'invalid'): Violation => ({
  field: 'secrets.password',
  code,
  message,
});
