import { isObject } from '../model/data.ts';
import type { Columns, Rule } from './columns.ts';
import { parseJson } from './json-text.ts';
import { follow, type Entries } from './paths.ts';
import { isBlank } from './place.ts';
import type { Product } from './products.ts';
import { isRejected, toRow, type Field, type RejectedRow, type Row } from './row.ts';
import { trueName, withoutSecrets, type Sieve } from './secrets.ts';
import type { Survey } from './survey.ts';
import { foldName, isKey, type Target } from './targets.ts';
import { excerpt } from './unreadable.ts';
import { readDate, unwrap } from './values.ts';

/** Makes a row of each record, whatever the file's format: applies the rules, and keeps secrets out. */
export class Records {
  constructor(
    readonly columns: Columns,
    private readonly nulls: string[],
    private readonly skips: Product['skips'],
    private readonly survey?: Survey,
  ) {}

  /**
   * Returns nothing for a record that is no user. `known` are fields that the format itself has placed. A `cell` may
   * need decoding, unlike a value of JSON.
   */
  read(
    line: number,
    entries: Entries,
    { known = [] as Field[], cells = false } = {},
  ): Row | RejectedRow | undefined {
    const fields = [...known];
    const fallbacks: [Field, Target[], Rule][] = [];
    let created: [string, unknown] | undefined;
    for (const [name, given] of entries) {
      const { targets, rule, inner, mayBeCreatedAt } = this.columns.of(name);
      const value = inner.length > 0 ? this.#takeInner(given, inner, fields) : given;
      if (!this.#admit(rule, name, value)) continue;
      const field = { name, value, isCell: cells };
      if (rule?.isFallback) fallbacks.push([field, targets, rule]);
      else this.#route(field, targets, rule, fields);
      if (mayBeCreatedAt && value !== null) created ??= [name, unwrap(value)];
    }
    for (const [field, targets, rule] of fallbacks) {
      this.#route(
        field,
        targets.filter((target) => hasRoom(target, fields)),
        rule,
        fields,
      );
    }
    if (this.#skip(entries, fields)) return undefined;

    const keys =
      this.survey &&
      fields.flatMap(({ target, value }) => (target?.to === 'key' || target?.to === 'others' ? value : []));
    const sieve: Sieve = {
      isWanted: (path) => this.columns.isWanted(path),
      onSecret: (path) => this.survey?.note('secret', path),
      onKept: (path, value) => this.survey?.noteKept(path, value, keys ?? []),
    };
    const result = toRow(line, fields, (name, path, value) => {
      const kept = withoutSecrets(value, trueName(name, entries), path, sieve);
      if (kept !== undefined && path === name) this.survey?.note('data', name);
      return kept;
    });
    const row = isRejected(result) ? result.rest : result;
    if (created && row && row.createdAt === undefined) this.#date(row, ...created);
    if (this.survey && row?.verified) this.survey.hasVerifiedKeys = true;
    return result;
  }

  noteMatch({ source }: Rule): void {
    this.survey?.matched.add(foldName(source));
  }

  noteClosing(): void {
    if (this.survey) this.survey.closing++;
  }

  #skip(entries: Entries, fields: Field[]): boolean {
    if (!this.skips) return false;
    const textOf = (wanted: string) => {
      const value = entries.find(([name]) => name.toLowerCase() === wanted.toLowerCase())?.[1] ?? '';
      const text = typeof value === 'string' ? value : JSON.stringify(value);
      return this.nulls.includes(text) ? '' : text;
    };
    const hasKey = fields.some(({ target, value }) => target && isKey(target) && !isBlank(value));
    const reason = this.skips(textOf, hasKey);
    if (reason !== undefined) this.survey?.noteSkipped(reason);
    return reason !== undefined;
  }

  /** False if the value is to be left out. */
  #admit(rule: Rule | undefined, name: string, value: unknown): boolean {
    if (rule) this.noteMatch(rule);
    if (rule?.targets.length === 0) this.survey?.note('dropped', name);
    return rule?.targets.length !== 0 && !(typeof value === 'string' && this.nulls.includes(value));
  }

  #route(field: Field, targets: Target[], rule: Rule | undefined, fields: Field[]): void {
    const value = tidied(field.value, rule);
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
      follow(json.value, path).filter(({ value: found }) => {
        const targets = rule.targets.filter(({ to }) => to !== 'data');
        if (!this.#admit(rule, rule.source, found)) return true;
        const value = tidied(found, rule);
        if (value === undefined) return false;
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

function tidied(given: unknown, rule: Rule | undefined): unknown {
  const value = unwrap(given);
  return rule?.tidy && typeof value === 'string' && !isBlank(value) ? rule.tidy(value) : value;
}

const hasRoom = (target: Target, fields: Field[]) =>
  ('several' in target && target.several) ||
  fields.every((field) => field.target?.field !== target.field || isBlank(field.value));
