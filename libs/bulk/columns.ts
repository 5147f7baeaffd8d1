import { excerpt, UnreadableFile } from './unreadable.ts';

/** As much of the configured key types as decides the columns. */
export type KeyShapes = ReadonlyMap<string, { kind: string; parts?: object }>;

/** Where a column's values go. `field` is its path in an account. */
export type Target = { field: string } & (
  | { to: 'id' }
  | { to: 'scope' }
  | { to: 'data' }
  | { to: 'key'; type: string }
  | { to: 'composite'; type: string; parts: string[] }
  | { to: 'part'; type: string; parts: string[]; part: string }
);

const ACCOUNT_FIELDS = ['id', 'scope', 'data'] as const;

/** `E-Mail`, `e_mail` and `EMAIL ` are one name. */
export const foldName = (name: string): string =>
  name
    .normalize('NFKC')
    .toLowerCase()
    .replace(/[\s\p{Pd}\p{Cf}_.]/gu, '');

/** Matches the names in a file to the parts of an account. */
export class Columns {
  /** The names that make a column a key, for messages. */
  readonly keyNames: string[] = [];
  readonly #exact = new Map<string, Target>();
  readonly #folded = new Map<string, Target>();
  readonly #mapped = new Map<string, { column: string; targets: Target[] }>();

  /** Each mapping is `Column=target`. One column may be mapped to several targets. */
  constructor(keyTypes: KeyShapes, mappings: string[] = []) {
    for (const to of ACCOUNT_FIELDS) this.#name(to, { to, field: to });
    for (const [type, shape] of keyTypes) {
      const field = `keys.${type}`;
      const parts = Object.keys(shape.parts ?? {});
      this.#nameKey(type, shape.parts ? { to: 'composite', field, type, parts } : { to: 'key', field, type });
      for (const part of parts) {
        this.#nameKey(`${type}.${part}`, {
          to: 'part',
          field: `${field}.${part}`,
          type,
          parts,
          part,
        });
      }
    }
    for (const mapping of mappings) this.#map(mapping);
  }

  /** No target means a field of `data`, under the column's own name. */
  targetsOf(name: string): Target[] {
    const mapped = this.#mapped.get(foldName(name));
    if (mapped) return mapped.targets.filter(({ to }) => to !== 'data');
    const target = this.#find(name);
    const givenToAnother = [...this.#mapped.values()].some(
      ({ targets }) => target && targets.includes(target),
    );
    return target && (target.to === 'data' || !givenToAnother) ? [target] : [];
  }

  /** The mapped columns that are not among `names`. */
  missingFrom(names: string[]): string[] {
    const present = new Set(names.map(foldName));
    return [...this.#mapped].filter(([name]) => !present.has(name)).map(([, { column }]) => column);
  }

  #nameKey(name: string, target: Target): void {
    this.keyNames.push(name);
    this.#name(name, target);
    this.#exact.set(target.field, target);
  }

  #name(name: string, target: Target): void {
    this.#exact.set(name, target);
    if (!this.#folded.has(foldName(name))) this.#folded.set(foldName(name), target);
  }

  #find(name: string): Target | undefined {
    return this.#exact.get(name) ?? this.#folded.get(foldName(name));
  }

  #map(mapping: string): void {
    const equals = mapping.lastIndexOf('=');
    const target = this.#find(mapping.slice(equals + 1));
    if (equals < 1 || !target) {
      const targets = [...this.keyNames, ...ACCOUNT_FIELDS].join(', ');
      throw new UnreadableFile(`--map ${excerpt(mapping)} must be 'Column=target', with one of: ${targets}.`);
    }
    const column = mapping.slice(0, equals);
    const targets = new Set(this.#mapped.get(foldName(column))?.targets).add(target);
    this.#mapped.set(foldName(column), { column, targets: [...targets] });
  }
}
