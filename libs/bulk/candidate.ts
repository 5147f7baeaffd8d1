import { isDeepStrictEqual } from 'node:util';
import type { Config } from '../config/config.ts';
import { accountId } from '../model/account.ts';
import type { Candidate } from '../model/candidate.ts';
import { isSameKey, nameOf, type Digest, type ImportedKey, type WantedKey } from '../model/key.ts';
import { readKeys } from '../model/read-keys.ts';
import { isRejected, type RejectedRow, type Row } from '../readers/row.ts';

export const asText = (value: unknown): string | undefined =>
  typeof value === 'object' ? JSON.stringify(value) : (value as string | undefined);

/** A row with its valid keys, and what is wrong with the rest. */
export type Entry = Candidate & { lost: RejectedRow[] };

/** Several faults of a row as one line of the report. */
export function joinFaults([first, ...others]: [RejectedRow, ...RejectedRow[]]): RejectedRow {
  const also = others.map(({ field = '', message }) => `Also ${field}: ${message}`);
  return { ...first, message: [first.message, ...also].join(' ') };
}

/** Normalizes a row. The configuration's rules are not applied, since the account exists already. */
export function toEntry(read: Row | RejectedRow, types: Config['keys'], digest: Digest): Entry | RejectedRow {
  const row = isRejected(read) ? read.rest : read;
  if (!row) return read as RejectedRow;
  const lost = isRejected(read) ? [...(read.rest?.lost ?? [])] : [];
  const { line, id, createdAt, refs, suspended } = row;

  const { scope, errors } = readKeys(types, {}, row.scope);
  const fatal: RejectedRow[] = errors.map((error) => ({ line, ...error, value: row.scope }));
  const badId = id === undefined ? undefined : accountId.safeParse(id).error?.issues[0];
  if (badId) fatal.unshift({ line, field: 'id', code: 'invalid', value: id, message: `${badId.message}.` });

  const keys = readRowKeys(row, types, lost);
  const [first, ...others] = [...fatal, ...lost];
  if (first && (fatal.length > 0 || keys.length === 0)) return joinFaults([first, ...others]);
  if (keys.length === 0) {
    const message = `The row has no key. Give it one of: ${[...types.keys()].join(', ')}.`;
    return { line, code: 'no_key', field: 'keys', message };
  }
  const json = JSON.stringify(row.data);
  return {
    line,
    id: id ?? deriveId(keys, digest),
    idGiven: id !== undefined,
    scope,
    keys,
    json,
    refs,
    createdAt,
    suspended,
    lost,
  };
}

/** Reads each key by itself, so that one that is bad spoils no other. Its fault is added to `lost`. */
function readRowKeys(row: Row, types: Config['keys'], lost: RejectedRow[]): ImportedKey[] {
  const keys: ImportedKey[] = [];
  for (const { name, upTo } of types.values()) {
    let place = 0;
    const primary = row.keys[name];
    const vouched = row.verified?.[name]?.map((one) => (one === true ? primary : one)) ?? [];
    for (const value of [...(primary === undefined ? [] : [primary]), ...(row.others?.[name] ?? [])]) {
      const lose = (message: string, code = 'invalid') =>
        lost.push({ line: row.line, code, field: `keys.${name}`, value: asText(value), message });
      const {
        valid: [read],
        errors,
      } = readKeys(types, { [name]: value }, row.scope);
      for (const { field, message, code } of errors) if (field !== 'scope') lose(message, code);
      if (!read) continue;

      const verified = vouched.some((one) => isDeepStrictEqual(one, value));
      const same = keys.find((other) => isSameKey(other, read.wanted));
      if (same && same.type === name) same.verified ||= verified;
      else if (same) lose(`This is the row's ${same.type} too, and the two types share their keys.`);
      else if (place >= upTo) lose(`An account can have at most ${upTo} of these. See the type's upTo.`);
      else keys.push(Object.assign(read.wanted, { verified, place: place++ }));
    }
  }
  return keys;
}

export const isDerivedId = (id: string): boolean =>
  /^[\da-f]{8}-[\da-f]{4}-8[\da-f]{3}-8[\da-f]{3}-[\da-f]{12}$/.test(id);

/**
 * The id of a row that has none: a version 8 UUID that is the same on every run. Finding the account by its keys would
 * not do, since a second run would then create it again if it had changed its keys or been erased.
 */
function deriveId(keys: WantedKey[], digest: Digest): string {
  const hex = digest(['import', ...keys.map((key) => nameOf({ ...key, set: key.type })).sort()].join('\0'));
  return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-8${hex.slice(13, 16)}-8${hex.slice(17, 20)}-${hex.slice(20)}`;
}
