import { z } from 'zod';
import { isObject } from '../model/data.ts';

/** A value, or the end of a sentence that says why there is none. */
export type Read<Value> = { value: Value } | { cause: string };

/** ISO 8601 and SQL. The date has hyphens or slashes, or nothing at all if a time follows. */
const DATE_TIME =
  /^(?<year>\d{4})(?<mark>[-/]|(?=\d{4}T))(?<month>\d\d)\k<mark>(?<day>\d\d)(?:[T ](?<hour>\d\d?):?(?<minute>\d\d)(?::?(?<second>\d\d)(?:[.,](?<fraction>\d+))?)? ?(?:Z|UTC|GMT)? ?(?:(?<hours>[+-]\d\d)(?::?(?<minutes>\d\d))?(?: UTC)?)?)?$/i;
const YEAR_LAST = /^\d\d?[-/.]\d\d?[-/.]\d\d(?:\d\d)?\b/;
/** From 1973 to 2286 in either unit. A shorter number may as well be 20240131, a year, or a spreadsheet's count of days. */
const SECONDS = /^\d{9,10}(?:\.\d+)?$/;
const MILLISECONDS = /^\d{12,13}(?:\.\d+)?$/;

const EXAMPLE = 'Write it like 2024-01-31T09:30:00Z, or as seconds or milliseconds since 1970.';

const isoDateTime = z.iso.datetime();

/** Gives ISO 8601 in UTC. A time without an offset is in UTC already. */
export function readDate(given: unknown): Read<string> {
  const text = typeof given === 'string' || typeof given === 'number' ? String(given).trim() : '';
  if (SECONDS.test(text)) return { value: new Date(Math.round(Number(text) * 1000)).toISOString() };
  if (MILLISECONDS.test(text)) return { value: new Date(Number(text)).toISOString() };
  if (YEAR_LAST.test(text))
    return { cause: `is ambiguous: either the day or the month may come first. ${EXAMPLE}` };
  if (/^[\d.]+$/.test(text))
    return { cause: `is an ambiguous number, which may not be a time at all. ${EXAMPLE}` };

  const {
    year = '',
    month = '',
    day = '',
    hour = '',
    minute = '00',
    second = '00',
    fraction = '',
    hours = '+00',
    minutes = '00',
  } = DATE_TIME.exec(text)?.groups ?? {};
  const local = `${year}-${month}-${day}T${hour.padStart(2, '0')}:${minute}:${second}`;
  // Date alone would turn 30 February into March. PostgreSQL has no year 0.
  const moment = isoDateTime.safeParse(`${local}Z`).success
    ? new Date(`${local}${hours}:${minutes}`)
    : undefined;
  if (!moment || !(moment.getUTCFullYear() >= 1 && moment.getUTCFullYear() <= 9999)) {
    return { cause: `is not a date. ${EXAMPLE}` };
  }
  return { value: moment.toISOString().replace('.000', `.${fraction.slice(0, 6).padEnd(3, '0')}`) };
}

const TRUE = /^(?:true|t|yes|y|on|1|1\.0)$/i;
/** The last is MySQL's date for never. */
const FALSE = /^(?:false|f|no|n|off|0|0\.0|0000-00-00(?: 00:00:00)?)$/i;
const ADDRESS_OR_NUMBER = /@|^\+\d/;

const textOf = (given: unknown) =>
  typeof given === 'string' || typeof given === 'number' || typeof given === 'boolean'
    ? String(given).trim()
    : '';

export function readFlag(given: unknown): Read<boolean> {
  const text = textOf(given);
  if (TRUE.test(text) || FALSE.test(text)) return { value: TRUE.test(text) };
  return { cause: 'must be true or false, yes or no, or 1 or 0.' };
}

/** A flag, the date on which a key was confirmed, or a list of the keys that were. */
export function readVerified(given: unknown): Read<boolean | unknown[]> {
  if (Array.isArray(given)) return { value: given };
  const text = textOf(given);
  if (FALSE.test(text)) return { value: false };
  if (TRUE.test(text) || 'value' in readDate(text)) return { value: true };
  const list = readList(text);
  if (list.every((entry) => ADDRESS_OR_NUMBER.test(String(entry)))) return { value: list };
  return {
    cause: 'must be true or false, yes or no, 1 or 0, the date of the verification, or the verified keys.',
  };
}

/** MongoDB writes an id as `{"$oid": "…"}`, and dates and long numbers likewise. */
export function unwrap(given: unknown): unknown {
  const [only, second] = isObject(given) ? Object.entries(given) : [];
  return only && !second && ['$oid', '$date', '$numberLong'].includes(only[0]) ? unwrap(only[1]) : given;
}

export function readList(given: unknown): unknown[] {
  if (Array.isArray(given)) return given;
  return typeof given === 'string' ? given.split('|') : [given];
}
