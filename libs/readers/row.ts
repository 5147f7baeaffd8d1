import { findUnstorable, isObject } from '../model/data.ts';
import { parseJson } from './json-text.ts';
import { place, type Misfit, type Placed } from './place.ts';
import { fromCell } from './spreadsheet.ts';
import type { Target } from './targets.ts';
import { excerpt } from './unreadable.ts';

/** Sixteen times the API's largest request. It bounds the memory that one row can take. */
export const MAX_ROW_BYTES = 1024 * 1024;

export const isRejected = (row: object): row is RejectedRow => 'code' in row;

/** Why one row, or under `--partial` one of its keys, is not imported. */
export interface RejectedRow {
  line: number;
  code: string;
  message: string;
  field?: string;
  value?: string;
  clashesWithLine?: number;
  clashesWithAccount?: string;
  /** If only keys are at fault: the row without them, and each one's fault. */
  rest?: Row & { lost: RejectedRow[] };
}

export const tooLong = (line: number): RejectedRow => ({
  line,
  code: 'too_long',
  message: 'The row is over 1 MiB. Shorten it, or leave its largest field out.',
});

/** An account as the file gives it, before any normalization. */
export interface Row extends Placed {
  line: number;
  data: Record<string, unknown>;
}

/** A cell of a CSV row, or a member of a JSON object. Without a target it is a field of `data`. */
export interface Field {
  name: string;
  target?: Target;
  value: unknown;
  isCell?: boolean;
}

/** Returns what may be kept of a field of `data`. `path` is where the file has it. */
type Sift = (name: string, path: string, value: unknown) => unknown;

export function toRow(line: number, fields: Field[], sift: Sift): Row | RejectedRow {
  const row: Row = { line, keys: {}, data: {} };
  const data: [string, unknown][] = [];
  const lost: RejectedRow[] = [];
  const keep = (name: string, path: string, value: unknown) => {
    const kept = sift(name, path, value);
    if (kept !== undefined) data.push([name, kept]);
  };

  for (const field of fields) {
    const { name, target } = field;
    if (!target) {
      keep(name, name, field.value);
      continue;
    }
    const decoded = field.isCell ? decode(String(field.value), target) : { value: field.value };
    if ('cause' in decoded) return { line, code: 'malformed', field: target.field, message: decoded.cause };
    const { value } = decoded;
    if (target.to === 'data') {
      if (isObject(value))
        for (const [member, inner] of Object.entries(value)) keep(member, `${name}.${member}`, inner);
      else if (value !== null) keep(name, name, value);
      continue;
    }
    const misfit = place(row, target, value, field.isCell === true && typeof value === 'string');
    if (!misfit) continue;
    const fault = toFault(line, name, target, misfit);
    if (!('type' in target) || target.to === 'verified') return fault;
    lost.push(fault);
  }

  // Unlike assignment, this keeps a field named `__proto__` as a field.
  row.data = Object.fromEntries(data);
  const invalid = (field: string, message: string) => ({ line, code: 'invalid', field, message });
  if (Object.keys(row.data).length < data.length) {
    return invalid('data', 'A field is given both inside "data" and beside it. Keep one.');
  }
  const problem = findUnstorable(row.data);
  if (problem) return invalid(['data', ...problem.path].join('.'), `${problem.message}.`);
  return lost[0] ? { ...lost[0], rest: { ...row, lost } } : row;
}

function toFault(line: number, name: string, { field }: Target, { code, cause, value }: Misfit): RejectedRow {
  return { line, code, field, value, message: code === 'damaged' ? cause : `${excerpt(name)} ${cause}` };
}

/** A cell holds JSON where its target takes an object or a list. */
function decode(cell: string, target: Target): ReturnType<typeof parseJson> {
  const takesObject = target.to === 'data' || target.to === 'refs' || (target.to === 'key' && target.parts);
  const takesList = target.to === 'others' || target.to === 'verified';
  if (!takesObject && !takesList) return { value: cell };
  const text = fromCell(cell).trimStart();
  if (text.startsWith(takesObject ? '{' : '[')) return parseJson(text);
  return { value: takesList ? text : cell };
}
