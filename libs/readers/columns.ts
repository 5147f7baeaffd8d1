import type { Product } from './products.ts';
import { foldName, isSuspension, Targets, type KeyShapes, type Target } from './targets.ts';
import { excerpt, UnreadableFile } from './unreadable.ts';

/** What an option or a product says about a column, or about a path into one. */
export interface Rule {
  source: string;
  /** None for a source that is dropped. */
  targets: Target[];
  /** The option that the user gave this rule with. A file that lacks the source of such a rule is a mistake. */
  option?: '--map' | '--drop';
  /** Mends a value, or leaves it to `data` by returning nothing. */
  tidy?: (text: string) => string | undefined;
  /** If another source of the record fills its target, this one is data. */
  isFallback?: boolean;
}

export interface Column {
  /** None means a field of `data`, under the column's own name. */
  targets: Target[];
  rule: Rule | undefined;
  inner: { path: string[]; rule: Rule }[];
  /**
   * The column's name suggests a creation date. It is always kept as data, and is also used as the date if it can be
   * read as one.
   */
  mayBeCreatedAt: boolean;
}

/** Bounds memory, since a JSON file may have other names in every record. */
const MAX_REMEMBERED = 10_000;

/** Matches the names in a file to the parts of an account. */
export class Columns {
  readonly targets: Targets;
  /** By the folded name of their source. */
  readonly rules = new Map<string, Rule>();
  readonly #known = new Map<string, Column>();

  /** Each of `map` is `Source=target`. One source may be mapped to several targets. */
  constructor(
    private readonly keyTypes: KeyShapes,
    { map = [], drop = [] }: { map?: string[]; drop?: string[] } = {},
    private readonly product?: Product,
  ) {
    this.targets = new Targets(keyTypes);
    for (const mapping of map) this.#map(mapping);
    for (const source of drop) {
      if (this.rules.has(foldName(source))) {
        throw new UnreadableFile(`${excerpt(source)} is named twice among --map and --drop. Keep one.`);
      }
      this.rules.set(foldName(source), { source, targets: [], option: '--drop' });
    }
    for (const [source, names] of Object.entries(product?.map ?? {})) this.#adopt(source, names.split(' '));
  }

  of(name: string): Column {
    if (this.#known.size >= MAX_REMEMBERED) this.#known.clear();
    const column = this.#known.get(name) ?? this.#read(name);
    this.#known.set(name, column);
    return column;
  }

  /** Everything that a column fills, the paths into it included. */
  targetsOf(name: string): Target[] {
    const { targets, inner } = this.of(name);
    return [...targets, ...inner.flatMap(({ rule }) => rule.targets)];
  }

  /** True if the user has asked, by name, for this to be kept. */
  isWanted(path: string): boolean {
    const rule = this.rules.get(foldName(path));
    return rule?.option === '--map' && rule.targets.some(({ to }) => to === 'data');
  }

  /** The source that would have given the accounts their ids, had the user not mapped it elsewhere. */
  divertedId(): string | undefined {
    const rules = [...this.rules.values()];
    if (this.#isMapped('id')) return undefined;
    const isId = (source: string) =>
      Object.entries(this.product?.map ?? {}).some(
        ([name, to]) => to === 'id' && foldName(name) === foldName(source),
      ) || this.targets.ofColumn(source)?.to === 'id';
    return rules.find(({ option, source }) => option === '--map' && isId(source))?.source;
  }

  #read(name: string): Column {
    const folded = foldName(name);
    const rule = this.rules.get(folded);
    const inner = [...this.rules.values()].flatMap((other) => {
      const steps = other.source.split('.');
      const end = steps.findIndex((_, index) => foldName(steps.slice(0, index + 1).join('')) === folded);
      return end < 0 || other === rule ? [] : [{ path: steps.slice(end + 1), rule: other }];
    });
    const targets = rule ? rule.targets.filter(({ to }) => to !== 'data') : this.#byName(name);
    const mayBeCreatedAt =
      folded === 'createdat' && !rule && targets.length === 0 && !this.#isMapped('createdAt');
    return { targets, rule, inner, mayBeCreatedAt };
  }

  #byName(name: string): Target[] {
    const target = this.targets.ofColumn(name);
    if (!target || (target.to !== 'data' && target.to !== 'others' && this.#isMapped(target.field)))
      return [];
    // Identity products let people share a name, so a product's name column does not become a key.
    const isPersonsName =
      this.product?.label && 'type' in target && this.keyTypes.get(target.type)?.kind === 'name';
    return isPersonsName ? [] : [target];
  }

  #isMapped(field: string): boolean {
    return [...this.rules.values()].some(
      ({ option, targets }) => option && targets.some((target) => target.field === field),
    );
  }

  #map(mapping: string): void {
    const equals = mapping.lastIndexOf('=');
    const target = this.targets.named(mapping.slice(equals + 1));
    if (equals < 1 || !target) {
      const names = `${this.targets.keyNames.join(', ')}, id, scope, data, createdAt, suspended, enabled, verified.TYPE, others.TYPE, refs.NAME`;
      throw new UnreadableFile(`--map ${excerpt(mapping)} must be 'Column=target', with one of: ${names}.`);
    }
    const source = mapping.slice(0, equals);
    const targets = new Set(this.rules.get(foldName(source))?.targets).add(target);
    this.rules.set(foldName(source), { source, targets: [...targets], option: '--map' });
  }

  /** A product's rule gives way to the user's, and to a configuration that has no place for its values. */
  #adopt(source: string, names: string[]): void {
    if (this.rules.has(foldName(source))) return;
    const targets = names.flatMap((name) => {
      const target = this.targets.named(
        name.replace(/email$|phone$|username$/, (kind) => this.#typeOf(kind)),
      );
      // A key type that is called `enabled` is no place for a flag.
      if (target && 'type' in target && /^(?:suspended|enabled)$/.test(name)) return [];
      return !target || this.#isMapped(target.field) || (target.to === 'others' && !target.several)
        ? []
        : [target];
    });
    // A list of verified addresses that cannot all be keys must not be lost.
    const isKept =
      names.some((name) => name.startsWith('others.')) && !targets.some(({ to }) => to === 'others');
    // Version 0.2 kept a product's flag as data, and a second import of that file must find the same data.
    const isFlag = this.product?.label !== undefined && targets.some(isSuspension);
    if (isKept || isFlag) targets.push({ to: 'data', field: 'data' });
    const tidy = this.product?.tidy?.[names[0] ?? ''];
    const isFallback = this.product?.fallbacks?.includes(source);
    if (targets.length > 0) this.rules.set(foldName(source), { source, targets, tidy, isFallback });
  }

  /** The type that is named after a kind, or else the only one of that kind with a set of its own. */
  #typeOf(kind: string): string {
    const [only, second] = [...this.keyTypes].filter(
      ([name, shape]) => shape.kind === kind && (shape.set ?? name) === name,
    );
    return only && !second && !this.keyTypes.has(kind) ? only[0] : kind;
  }
}
