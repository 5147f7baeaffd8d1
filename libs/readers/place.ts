import { identifier } from '../config/key-type.ts';
import type { KeyValue } from '../keys/index.ts';
import { isObject, isStorable } from '../model/data.ts';
import { damageTo, fromCell } from './spreadsheet.ts';
import type { KeyTarget, Target } from './targets.ts';
import { excerpt } from './unreadable.ts';
import { readDate, readFlag, readList, readVerified, type Read } from './values.ts';

/** The parts of an account, other than its data, as a file gives them. */
export interface Placed {
  id?: string;
  scope?: string;
  createdAt?: string;
  suspended?: boolean;
  keys: Record<string, KeyValue>;
  /** The further keys of each type. They may repeat the primary. */
  others?: Record<string, KeyValue[]>;
  /** For each type, which of its keys are verified. `true` stands for the primary. */
  verified?: Record<string, (KeyValue | true)[]>;
  refs?: Record<string, string>;
}

/** Why a value cannot be placed. Unless it is `damaged`, the cause follows the column's name. */
export class Misfit extends Error {
  constructor(
    override readonly cause: string,
    readonly value?: string,
    readonly code: 'invalid' | 'damaged' = 'invalid',
  ) {
    super(cause);
  }
}

/** Puts a value in its place, or says why it does not fit. */
export function place(row: Placed, target: Target, value: unknown, isCell: boolean): Misfit | undefined {
  try {
    if (!isBlank(value)) put(row, target, value, isCell);
    return undefined;
  } catch (error) {
    if (error instanceof Misfit) return error;
    throw error;
  }
}

export const isBlank = (value: unknown) =>
  value === null || (typeof value === 'string' && value.trim() === '');

function put(row: Placed, target: Target, value: unknown, isCell: boolean): void {
  const once = <Value>(holder: Partial<Record<string, Value>>, name: string, given: Value | undefined) => {
    if (given === undefined) return;
    if (Object.hasOwn(holder, name)) throw new Misfit(`gives ${target.field} a second time. Keep one.`);
    holder[name] = given;
  };
  const text = (given: unknown) => toText(given, isCell, target.to === 'id' || target.to === 'ref');
  const keys = (list: unknown[], of: KeyTarget) =>
    list.map((one) => (isBlank(one) ? undefined : toKey(one, of, text))).filter((key) => key !== undefined);

  switch (target.to) {
    case 'id':
    case 'scope':
      once(row as Pick<Placed, 'id' | 'scope'>, target.to, text(value));
      return;
    case 'createdAt':
      once(row as Pick<Placed, 'createdAt'>, target.to, orMisfit(readDate(value), value, isCell));
      return;
    case 'suspended':
    case 'enabled':
      if (orMisfit(readFlag(value), value, isCell) === (target.to === 'suspended')) row.suspended = true;
      return;
    case 'key':
      for (const key of keys(target.several && Array.isArray(value) ? value : [value], target)) {
        if (target.several && Object.hasOwn(row.keys, target.type))
          append((row.others ??= {}), target.type, [key]);
        else once(row.keys, target.type, key);
      }
      return;
    case 'part':
      once((row.keys[target.type] ??= {}) as Record<string, string>, target.part, text(value));
      return;
    case 'others':
      append((row.others ??= {}), target.type, keys(readList(value), target));
      return;
    case 'verified': {
      const read = orMisfit(readVerified(value), value, isCell);
      if (read !== false)
        append((row.verified ??= {}), target.type, read === true ? [true] : keys(read, target));
      return;
    }
    case 'ref': {
      const ref = text(value) ?? '';
      if (!identifier.safeParse(target.name).success)
        throw new Misfit(`names ${excerpt(target.name)}, which no provisioner can be called.`);
      if (!isStorable(ref)) throw new Misfit('cannot hold a NUL character or a lone surrogate.');
      once((row.refs ??= {}), target.name, ref);
      return;
    }
    case 'refs':
      if (!isObject(value)) throw new Misfit('must be a JSON object, with an id for each provisioner.');
      for (const [name, ref] of Object.entries(value)) {
        if (!isBlank(ref)) put(row, { to: 'ref', field: `refs.${name}`, name }, ref, false);
      }
      return;
    case 'data':
  }
}

function append<Value>(lists: Record<string, Value[]>, type: string, values: Value[]): void {
  lists[type] = [...(lists[type] ?? []), ...values];
}

function orMisfit<Value>(read: Read<Value>, given: unknown, isCell: boolean): Value {
  if ('value' in read) return read.value;
  // A word for a missing value has a message of its own.
  if (isCell) toText(given, true, false);
  throw new Misfit(read.cause, typeof given === 'string' ? given : JSON.stringify(given));
}

function toText(value: unknown, isCell: boolean, isId: boolean): string | undefined {
  if (isBlank(value)) return undefined;
  if (Number.isSafeInteger(value)) return String(value);
  if (typeof value === 'object')
    throw new Misfit(
      "must be text or a whole number. Pass --map 'NAME.FIELD=TARGET' to take a part of it, or --map 'NAME=data'.",
    );
  if (typeof value !== 'string') throw new Misfit('must be text or a whole number.');
  if (!isCell) return value.trim();
  const damage = damageTo(value.trim(), isId);
  if (damage) throw new Misfit(damage, value, 'damaged');
  return fromCell(value.trim()).trim() || undefined;
}

function toKey(
  value: unknown,
  { parts }: KeyTarget,
  text: (given: unknown) => string | undefined,
): KeyValue | undefined {
  if (!parts) return text(value);
  if (!isObject(value)) throw new Misfit(`must be a JSON object of its parts: ${parts.join(', ')}.`);
  const given = Object.entries(value).flatMap(([part, inner]) => {
    if (!parts.includes(part)) throw new Misfit(`has no part named ${excerpt(part)}.`);
    const typed = toText(inner, false, false);
    return typed === undefined ? [] : [[part, typed] as const];
  });
  return given.length > 0 ? Object.fromEntries(given) : undefined;
}
