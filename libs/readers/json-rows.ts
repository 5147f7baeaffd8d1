import { isObject } from '../model/data.ts';
import type { Columns } from './columns.ts';
import { documentRecords, outline, type JsonRecord } from './json-document.ts';
import { parseJson } from './json-text.ts';
import type { Records } from './records.ts';
import { MAX_ROW_BYTES, tooLong, type Field, type RejectedRow, type Row } from './row.ts';
import { isKey, type Target } from './targets.ts';
import { endingInNewline, type Text } from './text.ts';
import { excerpt, UnreadableFile } from './unreadable.ts';

export interface JsonFile {
  records(): Iterable<JsonRecord>;
  /** The list of records that Dibs chose, if the user named none. */
  list?: string;
}

/** Tells JSON Lines from a document, and finds the list in that. Returns nothing for a file that is not JSON. */
export function openJson(text: Text, columns: Columns, path?: string): JsonFile | undefined {
  const start = startOf(text);
  const lines = { records: () => linesOf(text) };
  const document = (list?: string) => ({ records: () => documentRecords(text, list), list });
  if (path !== undefined) return { ...document(path), list: undefined };
  if (/^\[\s*(?:[{\]]|$)/.test(start)) return document('');
  // A comment or a broken first line is one bad row, and does not make the file CSV.
  if (!start.startsWith('{')) return /^.*\n\s*\{\s*".*\}\s*(?:\n|$)/.test(start) ? lines : undefined;

  const { names, lists, isSpread, isFollowed, isBroken } = outline(text);
  const isAccount = names.some((name) => name === 'keys' || columns.targetsOf(name).some(isKey));
  const [list, second] = lists;
  if (list !== undefined && (/^users$/i.test(list) ? isSpread || !isAccount : !isAccount && !isFollowed)) {
    if (second === undefined) return document(list);
    throw new UnreadableFile(
      `The document has several lists: ${lists.map(excerpt).join(', ')}. Name one with --records.`,
    );
  }
  return isSpread && (!isBroken || /^\{ *\n/.test(start)) ? document() : lines;
}

function startOf(text: Text): string {
  for (const piece of text) if (piece.trim() !== '') return piece.trimStart();
  throw new UnreadableFile('The file is empty.');
}

function* linesOf(text: Text): Generator<JsonRecord> {
  let [line, held, bytes] = [1, '', 0];
  for (const piece of endingInNewline(text)) {
    for (const [index, part] of piece.split('\n').entries()) {
      if (index > 0) {
        if (bytes > MAX_ROW_BYTES) yield { line, content: undefined };
        else if (held.trim() !== '') yield { line, content: held.trim() };
        [line, held, bytes] = [line + 1, '', 0];
      }
      bytes += Buffer.byteLength(part);
      if (bytes <= MAX_ROW_BYTES) held += part;
    }
  }
}

export function* jsonRows(file: JsonFile, records: Records): Generator<Row | RejectedRow> {
  for (const { line, content } of file.records()) {
    const json = content === undefined ? undefined : parseJson(content);
    if (!json) {
      yield tooLong(line);
    } else if ('cause' in json || !isObject(json.value)) {
      const message = 'cause' in json ? json.cause : 'This is not a JSON object. Write one for each account.';
      yield { line, code: 'malformed', message };
    } else {
      const row = isObject(json.value.keys)
        ? readAccount(line, json.value, json.value.keys, records)
        : records.read(line, Object.entries(json.value));
      if (row) yield row;
    }
  }
}

/** Reads an account as the API takes it, or as the API and an export show it. */
function readAccount(
  line: number,
  account: Record<string, unknown>,
  keys: Record<string, unknown>,
  records: Records,
): Row | RejectedRow | undefined {
  const { columns } = records;
  const { keys: _keys, updatedAt, version, ...rest } = account;
  const known: Field[] = [];
  const flags =
    typeof rest.suspended === 'boolean' && !columns.targets.ofColumn('suspended') ? ['suspended'] : [];
  if (rest.suspended === true && 'closesAt' in rest) {
    records.noteClosing();
    delete rest.closesAt;
  }
  for (const name of ['createdAt', 'refs', ...flags].filter((one) => one in rest && !columns.of(one).rule)) {
    known.push({ name, target: columns.targets.named(name), value: rest[name] });
    Reflect.deleteProperty(rest, name);
  }
  const vouched: unknown[] =
    Array.isArray(rest.verified) && !columns.of('verified').rule ? rest.verified : [];
  if (vouched === rest.verified) delete rest.verified;
  if (vouched.some((type) => typeof type !== 'string' || !Object.hasOwn(keys, type) || keys[type] === null)) {
    return {
      line,
      code: 'invalid',
      field: 'verified',
      message: 'Name only types of which this line gives a key.',
    };
  }
  for (const [type, key] of Object.entries(keys)) {
    const name = `keys.${type}`;
    const {
      targets: [target],
      rule,
    } = columns.of(name);
    if (rule) records.noteMatch(rule);
    if (rule?.option === '--drop') continue;
    if (!target) {
      const message = `${excerpt(type)} is no key type. Add it to the configuration, or remove it from the line.`;
      return { line, code: 'unknown_type', field: name, message };
    }
    const fields = fieldsOfKey(name, key, target);
    known.push(...fields);
    if (vouched.includes(type) && target.to === 'key') {
      const value = fields.flatMap((field) => field.value);
      known.push({ name, target: { ...target, to: 'verified' }, value });
    }
  }
  return records.read(line, Object.entries(rest), { known });
}

/** A key that is shown with its `normalized` form is made anew from its `value`. */
function fieldsOfKey(name: string, key: unknown, target: Target): Field[] {
  if (target.to !== 'key' || !isObject(key) || !('value' in key) || (target.parts && !isObject(key.value))) {
    return [{ name, target, value: key }];
  }
  const others: unknown[] = Array.isArray(key.others) ? key.others : [];
  const valueOf = (one: unknown) => (isObject(one) && 'value' in one ? one.value : one);
  const verified = [key, ...others].filter((one) => isObject(one) && one.verified === true);
  return [
    { name, target, value: key.value },
    ...(others.length > 0
      ? [{ name, target: { ...target, to: 'others' }, value: others.map(valueOf) } as const]
      : []),
    ...(verified.length > 0
      ? [{ name, target: { ...target, to: 'verified' }, value: verified.map(valueOf) } as const]
      : []),
  ];
}
