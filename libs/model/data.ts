import { z } from 'zod';

export type Data = Record<string, unknown>;

/** Deeper than any real document, and far from what would exhaust a stack here or in PostgreSQL. */
export const MAX_DEPTH = 32;

/** PostgreSQL's text can hold neither a NUL nor half of a surrogate pair. */
export const isStorable = (text: string) => text.isWellFormed() && !text.includes('\0');

export const isObject = (value: unknown): value is Data =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** Follows a path through nested objects. What they inherit, such as `constructor`, is no field. */
export const fieldAt = (from: unknown, path: string[]): unknown =>
  path.reduce(
    (inner, name) => (isObject(inner) && Object.hasOwn(inner, name) ? inner[name] : undefined),
    from,
  );

/** RFC 7396. A Map takes a field named `__proto__` like any other. */
export function mergePatch(target: unknown, patch: Data): Data {
  const fields = new Map(isObject(target) ? Object.entries(target) : []);
  for (const [name, value] of Object.entries(patch)) {
    if (value === null) fields.delete(name);
    else fields.set(name, isObject(value) ? mergePatch(fields.get(name), value) : value);
  }
  return Object.fromEntries(fields);
}

/** As much as one request can carry. A series of merges must not grow an account's data beyond it. */
export const MAX_DATA_BYTES = 64 * 1024;

export const sizeOf = (data: Data) => Buffer.byteLength(JSON.stringify(data));

export function isDeeperThan(value: unknown, levels: number): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return levels === 0 || Object.values(value).some((inner) => isDeeperThan(inner, levels - 1));
}

/** Why a JSON value cannot be stored as it is, and where in it. */
export function findUnstorable(
  value: unknown,
  path: string[] = [],
): { path: string[]; message: string } | undefined {
  if (typeof value === 'string' && !isStorable(value)) {
    return { path, message: 'Text cannot hold a NUL character or a lone surrogate' };
  }
  if (typeof value !== 'object' || value === null) return undefined;
  if (path.length >= MAX_DEPTH) return { path: [], message: `Data can be nested at most ${MAX_DEPTH} deep` };
  for (const [name, inner] of Object.entries(value)) {
    const problem = findUnstorable(name, path) ?? findUnstorable(inner, [...path, name]);
    if (problem) return problem;
  }
  return undefined;
}

/** Passes the object through untouched, where a record schema would drop a field named `__proto__`. */
export const accountData = z
  .unknown()
  .superRefine((value, context) => {
    const problem = isObject(value)
      ? findUnstorable(value)
      : { path: [], message: 'Data must be a JSON object' };
    if (problem) context.addIssue({ code: 'custom', ...problem });
  })
  .meta({
    id: 'Data',
    type: 'object',
    description: `Any JSON object, nested at most ${MAX_DEPTH} deep.`,
  }) as z.ZodType<Data>;

const STRING_OR_NUMBER = /"(?:[^"\\]|\\.)*"|-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?/g;

/** True if parsing this JSON would silently change a number: one too large for a double, or a long integer's digits. */
export function hasLossyNumber(json: string): boolean {
  if (!/\d{16}|\d[eE]\+?\d{3}/.test(json)) return false;
  return [...json.matchAll(STRING_OR_NUMBER)].some(([token]) => {
    if (token.startsWith('"')) return false;
    return /^-?\d{16,}$/.test(token) ? String(Number(token)) !== token : !Number.isFinite(Number(token));
  });
}
