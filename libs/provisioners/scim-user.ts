// A SCIM user (RFC 7643), and the operations that change one (RFC 7644, section 3.5.2).
import { isDeepStrictEqual } from 'node:util';
import { SCIM_LISTS, SCIM_TYPED_PATH } from '../config/attributes.ts';
import { fieldAt, isObject, type Data } from '../model/data.ts';
import { asValue, type Change, type Value } from './attributes.ts';
import type { Write } from './directory.ts';

const USER_SCHEMA = 'urn:ietf:params:scim:schemas:core:2.0:User';

export interface Operation {
  op: 'replace' | 'remove';
  path: string;
  value?: unknown;
}

/** What `user` lacks of the write. A repeat finds nothing left to do but the password, which cannot be read back. */
export function operationsFor(user: Data, { changes, password, overwrite }: Write): Operation[] {
  // A list is replaced whole, since services differ on filters in a path. Several changes may be about one list.
  const wanted = new Map<string, unknown>();
  for (const change of changes) {
    const { path, type, field } = placeOf(change.attribute);
    const entries = entriesOf(wanted.has(path) ? wanted.get(path) : fieldAt(user, stepsOf(path)));
    const list = type
      ? withTypedEntry(entries, type, field, change.to)
      : withOwnEntry(entries, change, overwrite);
    const isList = type !== undefined || SCIM_LISTS.includes(path);
    wanted.set(path, isList ? (list.length > 0 ? list : undefined) : change.to);
  }
  if (password !== undefined) wanted.set('password', password);
  return [...wanted].flatMap(([path, value]): Operation[] => {
    const current = fieldAt(user, stepsOf(path)) ?? undefined;
    if (isDeepStrictEqual(value, isDeepStrictEqual(current, []) ? undefined : current)) return [];
    return [value === undefined ? { op: 'remove', path } : { op: 'replace', path, value }];
  });
}

/** The whole user after these operations, for a POST or a PUT. */
export function applied(user: Data, operations: Operation[]): Data {
  const result = structuredClone(user);
  for (const { path, value } of operations) {
    const steps = stepsOf(path);
    const last = steps.pop() ?? '';
    steps.reduce((outer, step) => (outer[step] ??= {}) as Data, result)[last] = value;
  }
  const extensions = Object.keys(result).filter((name) => name.startsWith('urn:'));
  return { ...result, schemas: [USER_SCHEMA, ...extensions] };
}

/** Of a list, the value of the entry that the change is about, or with no change, of the primary one. */
export function valueAt(user: Data, attribute: string, change?: Change): Value | undefined {
  const { path, type, field } = placeOf(attribute);
  const current = fieldAt(user, stepsOf(path));
  if (!type && !SCIM_LISTS.includes(path)) return asValue(current);
  const entries = entriesOf(current);
  const entry = type ? entries.find(isOfType(type)) : change ? ownEntry(entries, change) : primaryOf(entries);
  return asValue(entry?.[field]);
}

function placeOf(attribute: string): { path: string; type?: string; field: string } {
  const [, path = attribute, type, field = 'value'] = SCIM_TYPED_PATH.exec(attribute) ?? [];
  return { path, type, field };
}

/** `name.givenName` is nested, and so is an extension's attribute, under the URN before its last colon. */
function stepsOf(path: string): string[] {
  const colon = path.lastIndexOf(':');
  return [...(colon > 0 ? [path.slice(0, colon)] : []), ...path.slice(colon + 1).split('.')];
}

const entriesOf = (list: unknown) => (Array.isArray(list) ? list.filter(isObject) : []);
const primaryOf = (entries: Data[]) => entries.find((entry) => entry.primary) ?? entries[0];
const isSame = (one: unknown, other: unknown) => String(one).toLowerCase() === String(other).toLowerCase();
const isOfType = (type: string) => (entry: Data) => isSame(entry.type, type);

/** After an earlier try, Dibs's entry has the new value already. */
const ownEntry = (entries: Data[], { from, to }: Change) =>
  primaryOf([from, to].flatMap((value) => entries.filter((entry) => isSame(entry.value, value))));

function withOwnEntry(entries: Data[], change: Change, overwrite = false): Data[] {
  const { attribute, to } = change;
  const own = ownEntry(entries, change) ?? (overwrite ? primaryOf(entries) : undefined);
  const others = entries.filter((entry) => entry !== own);
  if (to === undefined) return others;
  if (!own) {
    const type = /^(roles|entitlements|x509)/.test(attribute) ? {} : { type: 'work' };
    return [...others, { value: to, ...type, primary: !others.some((entry) => entry.primary) }];
  }
  // A listing reads the primary entry, so a repair must make Dibs's that one.
  const promotes = overwrite && primaryOf(entries) !== own;
  return entries.map((entry) => ({
    ...entry,
    ...(entry === own && { value: to }),
    ...(promotes && { primary: entry === own }),
  }));
}

function withTypedEntry(entries: Data[], type: string, field: string, to: Value | undefined): Data[] {
  const own = entries.find(isOfType(type));
  if (!own)
    return to === undefined
      ? entries
      : [...entries, { type, [field]: to, ...(entries.length === 0 && { primary: true }) }];
  const edited = Object.entries({ ...own, [field]: to }).filter(([, value]) => value !== undefined);
  const isEmpty =
    (field === 'value' && to === undefined) || edited.every(([name]) => ['type', 'primary'].includes(name));
  return entries.flatMap((entry) => (entry !== own ? [entry] : isEmpty ? [] : [Object.fromEntries(edited)]));
}
