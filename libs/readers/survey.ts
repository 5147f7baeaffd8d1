import type { Columns } from './columns.ts';
import { isSecretName } from './secrets.ts';
import { foldName, type KeyShapes } from './targets.ts';
import { excerpt } from './unreadable.ts';

/** Bounds memory, since a JSON file may have other names in every record. */
const MAX_NAMES = 1000;
const NAMES_SHOWN = 40;

const ADDRESS = /^[^\s@"/]{1,64}@[^\s@]{1,200}\.[^\s@]/;
const SUSPENSION = /^(?:is|account)?(?:suspended|disabled|blocked|banned|(enabled|active))$/;

function list(names: Iterable<string>): string {
  const all = [...names];
  const more =
    all.length > NAMES_SHOWN ? ` and ${all.length - NAMES_SHOWN} more (--json lists up to ${MAX_NAMES})` : '';
  return all.slice(0, NAMES_SHOWN).map(excerpt).join(', ') + more;
}

/** Notes what becomes of a file's columns, so that a person can tell whether it was read as they meant. */
export class Survey {
  /** `nested` has the paths of the fields within the columns of `data`. */
  readonly #names = {
    data: new Set<string>(),
    nested: new Set<string>(),
    dropped: new Set<string>(),
    secret: new Set<string>(),
  };
  /** For each field of data: how many of its values are addresses that are no key, less how many are not. */
  readonly #strays = new Map<string, number>();
  /** The folded sources of the rules that have matched something. */
  readonly matched = new Set<string>();
  /** How many records are no accounts, for each reason. */
  readonly skipped = new Map<string, number>();
  hasVerifiedKeys = false;
  /** How many accounts of an export were in their grace period. */
  closing = 0;
  #createdAt?: { name: string; cause?: string };

  constructor(
    private readonly keyTypes: KeyShapes,
    private readonly columns: Columns,
  ) {}

  get data(): string[] {
    return [...this.#names.data, ...this.#nested];
  }

  get #nested(): string[] {
    return [...this.#names.nested].filter((path) => !this.#names.data.has(path));
  }

  get dropped(): string[] {
    return [...this.#names.dropped, ...this.#names.secret];
  }

  note(fate: 'data' | 'nested' | 'dropped' | 'secret', name: string): void {
    if (this.#names[fate].size < MAX_NAMES) this.#names[fate].add(name);
  }

  /** A column of a CSV file, which the user may look for among the dropped ones even if every cell is empty. */
  noteColumn(name: string): void {
    const { rule, targets } = this.columns.of(name);
    this.matched.add(foldName(name));
    if (rule?.option === '--drop') this.note('dropped', name);
    if (!rule && targets.length === 0 && isSecretName(name) && !this.#names.data.has(name))
      this.note('secret', name);
  }

  noteSkipped(reason: string): void {
    this.skipped.set(reason, (this.skipped.get(reason) ?? 0) + 1);
  }

  noteKept(path: string, text: unknown, keys: unknown[]): void {
    this.note('nested', path);
    if (typeof text !== 'string') return;
    if (this.#strays.size >= MAX_NAMES && !this.#strays.has(path)) return;
    const isAddress = ADDRESS.test(text);
    if (isAddress && keys.some((key) => String(key).toLowerCase() === text.toLowerCase())) return;
    this.#strays.set(path, (this.#strays.get(path) ?? 0) + (isAddress ? 1 : -1));
  }

  noteCreatedAt(name: string, cause?: string): void {
    if (!this.#createdAt?.cause) this.#createdAt = { name, cause };
  }

  notices(): string[] {
    const { data, dropped, secret } = this.#names;
    const notices = [
      data.size > 0 && `Columns kept as data, not as keys: ${list(data)}.`,
      this.#nested.length > 0 && `Nested fields kept as data: ${list(this.#nested)}.`,
      dropped.size > 0 && `Dropped as asked: ${list(dropped)}.`,
      secret.size > 0 && `Dropped as secrets: ${list(secret)}. To keep one, pass --map 'NAME=data'.`,
      this.#aboutSkipped(),
      this.#aboutIds(),
      this.#aboutCreatedAt(),
      this.closing > 0 &&
        `Warning: "closesAt" is not imported, so these stay suspended until you close them: ${this.closing.toLocaleString('en')}.`,
      ...this.#aboutFlags(),
      ...this.#aboutSuspensions(),
      this.#aboutAddresses(),
    ];
    return notices.filter((notice) => typeof notice === 'string');
  }

  #aboutSkipped(): string | undefined {
    const counts = [...this.skipped].map(([reason, count]) => `${reason}: ${count.toLocaleString('en')}`);
    return counts.length > 0 ? `Skipped as ${counts.join(', and as ')}.` : undefined;
  }

  #aboutIds(): string | undefined {
    const source = this.columns.divertedId();
    if (source === undefined) return undefined;
    return `Warning: --map sends ${excerpt(source)} elsewhere, so each account gets an id that is derived from its keys. To make it the account's id too, also pass --map ${excerpt(`${source}=id`)}.`;
  }

  #aboutCreatedAt(): string | undefined {
    if (!this.#createdAt) return undefined;
    const { name, cause } = this.#createdAt;
    if (cause === undefined) return `${excerpt(name)} also gives each account its creation date.`;
    return `Warning: where ${excerpt(name)} cannot be read, the account is dated today. ${cause}`;
  }

  /**
   * Points out columns such as `email_verified`. Only the user can decide that a file's flag is as good as a mailed
   * code.
   */
  #aboutFlags(): string[] {
    return this.data.flatMap((name) => {
      const subject = /^(?:is)?(.*?)(?:verified|confirmed)(?:at)?$/.exec(foldName(name))?.[1];
      const type = [...this.keyTypes.keys()].find(
        (one) => foldName(one) === (subject === '' ? 'email' : subject),
      );
      if (!type || this.columns.of(name).rule) return [];
      return `If ${excerpt(name)} tells which keys are verified, pass --map ${excerpt(`${name}=verified.${type}`)}.`;
    });
  }

  #aboutSuspensions(): string[] {
    return [...this.#names.data].flatMap((name) => {
      const [found, isInverse] = SUSPENSION.exec(foldName(name)) ?? [];
      if (!found || this.columns.of(name).rule) return [];
      return `If ${excerpt(name)} tells which accounts are suspended, pass --map ${excerpt(`${name}=${isInverse ? 'enabled' : 'suspended'}`)}.`;
    });
  }

  #aboutAddresses(): string | undefined {
    const [type] = [...this.keyTypes].find(([, { kind }]) => kind === 'email') ?? [];
    const paths = [...this.#strays].filter(([path, lead]) => lead > 0 && !this.columns.isWanted(path));
    if (type === undefined || paths.length === 0) return undefined;
    return `Warning: email addresses in ${list(paths.map(([path]) => path))} were left as data, so anyone can still register them. To make them keys, pass --map 'NAME=${type}', or --map 'NAME=others.${type}' if the type has upTo.`;
  }
}
