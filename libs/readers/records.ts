import { isObject } from '../model/data.ts';
import type { Columns, Rule } from './columns.ts';
import { parseJson } from './json-text.ts';
import { follow } from './paths.ts';
import type { Entries } from './recognize.ts';
import { isRejected, toRow, type Field, type RejectedRow, type Row } from './row.ts';
import { withoutSecrets, type Sieve } from './secrets.ts';
import type { Survey } from './survey.ts';
import { foldName, type Target } from './targets.ts';
import { excerpt } from './unreadable.ts';
import { readDate } from './values.ts';

/** Makes a row of each record, whatever the file's format: applies the rules, and keeps secrets out. */
export class Records {
  constructor(
    readonly columns: Columns,
    private readonly nulls: string[],
    private readonly survey?: Survey,
  ) {}

  /** `known` are fields that the format itself has placed. A `cell` may need decoding, unlike a value of JSON. */
  read(line: number, entries: Entries, { known = [] as Field[], cells = false } = {}): Row | RejectedRow {
    const fields = [...known];
    let created: [string, unknown] | undefined;
    for (const [name, given] of entries) {
      const { targets, rule, inner, mayBeCreatedAt } = this.columns.of(name);
      const value = inner.length > 0 ? this.#takeInner(given, inner, fields) : given;
      if (!this.#admit(rule, name, value)) continue;
      this.#route({ name, value, isCell: cells }, targets, rule, fields);
      if (mayBeCreatedAt && value !== null) created ??= [name, value];
    }

    const keys =
      this.survey &&
      fields.flatMap(({ target, value }) => (target?.to === 'key' || target?.to === 'others' ? value : []));
    const sieve: Sieve = {
      isWanted: (path) => this.columns.isWanted(path),
      onSecret: (path) => this.survey?.note('secret', path),
      onText: (path, text) => this.survey?.noteText(path, text, keys ?? []),
    };
    const result = toRow(line, fields, (name, path, value) => {
      const kept = withoutSecrets(value, name, path, sieve);
      if (kept !== undefined && path === name) this.survey?.note('data', name);
      return kept;
    });
    const row = isRejected(result) ? result.rest : result;
    if (created && row && row.createdAt === undefined) this.#date(row, ...created);
    return result;
  }

  noteMatch({ source }: Rule): void {
    this.survey?.matched.add(foldName(source));
  }

  /** False if the value is to be left out. */
  #admit(rule: Rule | undefined, name: string, value: unknown): boolean {
    if (rule) this.noteMatch(rule);
    if (rule?.targets.length === 0) this.survey?.note('dropped', name);
    return rule?.targets.length !== 0 && !(typeof value === 'string' && this.nulls.includes(value));
  }

  #route(field: Field, targets: Target[], rule: Rule | undefined, fields: Field[]): void {
    const value = rule?.tidy && typeof field.value === 'string' ? rule.tidy(field.value) : field.value;
    if (value !== undefined)
      for (const target of targets) fields.push({ name: field.name, value, isCell: field.isCell, target });
    const isAlsoData = rule && !rule.option && rule.targets.some(({ to }) => to === 'data');
    if (value === undefined || targets.length === 0 || isAlsoData) fields.push(field);
  }

  /** Moves what the rules name out of a nested value, or out of a cell of JSON. Returns what is left. */
  #takeInner(given: unknown, inner: { path: string[]; rule: Rule }[], fields: Field[]): unknown {
    const json = typeof given === 'string' ? parseJson(given) : { value: given };
    if ('cause' in json || !(isObject(json.value) || Array.isArray(json.value))) return given;
    // Nothing is removed until all is found, or a list's positions would shift.
    const taken = inner.flatMap(({ path, rule }) =>
      follow(json.value, path).filter(({ value }) => {
        const targets = rule.targets.filter(({ to }) => to !== 'data');
        if (!this.#admit(rule, rule.source, value)) return true;
        for (const target of targets) fields.push({ name: rule.source, target, value });
        return targets.length === rule.targets.length;
      }),
    );
    for (const found of taken) found.remove();
    return typeof given === 'string' && taken.length > 0 ? JSON.stringify(json.value) : given;
  }

  #date(row: Row, name: string, value: unknown): void {
    const date = readDate(value);
    if ('value' in date) row.createdAt = date.value;
    const shown = excerpt(typeof value === 'string' ? value : JSON.stringify(value));
    this.survey?.noteCreatedAt(
      name,
      'cause' in date ? `On line ${row.line}, ${shown} ${date.cause}` : undefined,
    );
  }
}
