/** As much of the configured key types as decides the columns. */
export type KeyShapes = ReadonlyMap<string, { kind: string; parts?: object; upTo?: number; set?: string }>;

export interface KeyTarget {
  field: string;
  type: string;
  /** Of a composite key. */
  parts?: string[];
  /** The account may have more than one. */
  several: boolean;
}

/** Where a column's values go. `field` is its path in an account. */
export type Target =
  | { to: 'id' | 'scope' | 'data' | 'createdAt' | 'refs' | 'suspended' | 'enabled'; field: string }
  | { to: 'ref'; field: string; name: string }
  | (KeyTarget & { to: 'key' | 'others' | 'verified' })
  | (KeyTarget & { to: 'part'; part: string });

export const isKey = (target: Target): boolean => target.to === 'key' || target.to === 'part';

export const isSuspension = (target: Target): boolean => target.field === 'suspended';

/** `E-Mail`, `e_mail` and `EMAIL ` are one name. */
export const foldName = (name: string): string =>
  name
    .normalize('NFKC')
    .toLowerCase()
    .replace(/[\s\p{Pd}\p{Cf}_.]/gu, '');

/** The parts of an account, by name. */
export class Targets {
  /** The names that make a column a key, for messages. */
  readonly keyNames: string[] = [];
  readonly #exact = new Map<string, Target>();
  readonly #folded = new Map<string, Target>();
  /** A column with such a name is data unless it is mapped. */
  readonly #onRequest = new Map<string, Target>([
    ['createdat', { to: 'createdAt', field: 'createdAt' }],
    ['refs', { to: 'refs', field: 'refs' }],
    ['suspended', { to: 'suspended', field: 'suspended' }],
    ['enabled', { to: 'enabled', field: 'suspended' }],
  ]);

  constructor(keyTypes: KeyShapes) {
    for (const to of ['id', 'scope', 'data'] as const) this.#name(to, { to, field: to });
    for (const [type, { parts, upTo = 1 }] of keyTypes) {
      const key = { field: `keys.${type}`, type, parts: parts && Object.keys(parts), several: upTo > 1 };
      this.#nameKey(type, { to: 'key', ...key });
      for (const part of key.parts ?? []) {
        this.#nameKey(`${type}.${part}`, { to: 'part', ...key, field: `${key.field}.${part}`, part });
      }
      for (const to of ['verified', 'others'] as const) {
        const target = { to, ...key, field: `${to}.${type}` };
        this.#exact.set(target.field, target);
        this.#onRequest.set(foldName(target.field), target);
      }
    }
  }

  /** What a column is, going by its name alone. */
  ofColumn(name: string): Target | undefined {
    return this.#exact.get(name) ?? this.#folded.get(foldName(name));
  }

  /** What the right side of a mapping means. */
  named(name: string): Target | undefined {
    const ref = /^refs\.(.+)$/.exec(name)?.[1];
    if (ref !== undefined) return { to: 'ref', field: name, name: ref };
    return this.ofColumn(name) ?? this.#onRequest.get(foldName(name));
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
}
