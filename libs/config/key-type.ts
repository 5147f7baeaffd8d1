import { z } from 'zod';
import {
  fingerprint,
  isRegion,
  MAX_CHARACTERS,
  SIMPLE_KINDS,
  type KeyRules,
  type SimpleKind,
} from '../keys/index.ts';
import { oneOf, parseDuration, retention } from './fields.ts';

export type KeyType = KeyRules & {
  name: string;
  /** The type whose set of keys it draws on: its own name, unless it shares another's. */
  set: string;
  /** Null if it is kept apart from other types of its kind on purpose. */
  sharesWith?: string | null;
  upTo: number;
  retainLatest: number;
  similar: 'refuse' | 'flag' | 'allow';
  /** Milliseconds. */
  retain: number | 'forever';
  public: boolean;
  scoped: boolean;
  reservedNames: boolean;
  /** Changes whenever the same value would give another key. */
  fingerprint: string;
};

/** `operation` begins workflow IDs of Dibs's own. The others are columns of an import. */
const TAKEN_NAMES = ['operation', 'id', 'scope', 'data'];
const NEVER_PUBLIC: string[] = ['email', 'phone'] satisfies SimpleKind[];
const DEFAULT_SIMILAR: Record<string, KeyType['similar']> = {
  username: 'refuse',
  domain: 'refuse',
  email: 'flag',
  name: 'flag',
};

export const identifier = z
  .string()
  .regex(/^[A-Za-z][\w-]{0,39}$/, 'Use a letter, then up to 39 letters, digits, hyphens or underscores')
  .refine((name) => !(name in Object.prototype), 'JavaScript uses this name: choose another');

/** Enough to undo a few renames, too few to hoard names by renaming. */
export const DEFAULT_RETAIN_LATEST = 3;
/** Each key of a write costs a workflow, and those run one after the other. */
export const MAX_KEYS_OF_A_TYPE = 20;

/** What a type may set for itself even if it shares another's keys. */
const holding = {
  upTo: z.int().min(1).max(MAX_KEYS_OF_A_TYPE).default(1),
  retain: retention.optional(),
  retainLatest: z.int().min(1).max(100).optional(),
};

const sharing = z.strictObject({ sharesWith: identifier, ...holding });

const common = {
  ...holding,
  sharesWith: z.null("Leave out 'kind' to share another type's keys").optional(),
  similar: z.enum(['refuse', 'flag', 'allow']).optional(),
  public: z.boolean().optional(),
  scoped: z.boolean().default(false),
  reservedNames: z.boolean().optional(),
  region: z.string().refine(isRegion, "Use a two-letter region code such as 'GB'").optional(),
  likeness: z.enum(['standard', 'strict']).optional(),
  plusTags: z.enum(['known', 'everywhere']).optional(),
  length: z
    .strictObject({ min: z.int().min(1), max: z.int().min(1) })
    .partial()
    .optional(),
};

const declaration = z
  .discriminatedUnion('kind', [
    z.strictObject({ kind: z.enum(SIMPLE_KINDS), ...common }),
    z.strictObject({
      kind: z.literal('composite'),
      parts: z
        .record(identifier, z.enum(SIMPLE_KINDS))
        .refine((parts) => Object.keys(parts).length > 0, 'Name at least one part'),
      ...common,
    }),
  ])
  .superRefine((type, context) => {
    const kinds = type.kind === 'composite' ? Object.values(type.parts) : [type.kind];
    const mistake = (option: string, message: string) =>
      context.addIssue({ code: 'custom', path: [option], message });
    if (type.public && kinds.some((kind) => NEVER_PUBLIC.includes(kind))) {
      mistake('public', 'Emails and phones cannot be public');
    }
    if (type.region && !kinds.includes('phone')) mistake('region', 'Only a phone has a region');
    if (type.likeness === 'strict' && (type.kind === 'exact' || type.kind === 'composite')) {
      mistake('likeness', 'Only emails, usernames, names, domains and phones can be similar');
    }
    if (type.plusTags && type.kind !== 'email') mistake('plusTags', 'Only an email has +tags');
    if (type.length) {
      const longest = MAX_CHARACTERS[type.kind];
      const { min = 1, max = longest ?? 0 } = type.length;
      if (!longest) mistake('length', 'A phone or a composite key has no length to set');
      else if (min > max || max > longest)
        mistake('length', `Keep min at most max, and max at most ${longest}`);
    }
    if (type.reservedNames && type.kind === 'composite') {
      mistake('reservedNames', 'A composite key is not compared with reserved names');
    }
  });

function withDefaults(name: string, type: z.output<typeof declaration>): KeyType {
  const isUsername = type.kind === 'username';
  return {
    ...type,
    name,
    set: name,
    retainLatest: type.retainLatest ?? DEFAULT_RETAIN_LATEST,
    similar: type.similar ?? DEFAULT_SIMILAR[type.kind] ?? (type.likeness === 'strict' ? 'flag' : 'allow'),
    retain: type.retain ?? (isUsername ? parseDuration('7d') : 0),
    public: type.public ?? (isUsername || type.kind === 'domain'),
    reservedNames: type.reservedNames ?? isUsername,
    fingerprint: fingerprint(type) + (type.scoped ? '+scoped' : ''),
  };
}

function inSetOf(owner: KeyType, name: string, own: z.output<typeof sharing>): KeyType {
  const { retain = owner.retain, retainLatest = owner.retainLatest } = own;
  return {
    ...owner,
    ...own,
    name,
    retain,
    retainLatest,
    fingerprint: `${owner.fingerprint}+in:${owner.name}`,
  };
}

const hasKind = (given: unknown) =>
  !Object.hasOwn(given ?? {}, 'sharesWith') || Object.hasOwn(given ?? {}, 'kind');

/** The one order in which every operation takes its keys: public sets first, then by name. */
export const bySet = (a: KeyType, b: KeyType) =>
  Number(b.public) - Number(a.public) || Number(a.set > b.set) - Number(a.set < b.set);

export const keyTypes = z
  .record(
    identifier.refine((name) => !TAKEN_NAMES.includes(name), 'Dibs uses this name: choose another'),
    oneOf((given) => (hasKind(given) ? declaration : sharing)),
  )
  .refine((types) => Object.keys(types).length > 0, 'Name at least one key type')
  .transform((types, context): ReadonlyMap<string, KeyType> => {
    const all = Object.entries(types).flatMap(([name, type]) => {
      if ('kind' in type) return withDefaults(name, type);
      const owner = types[type.sharesWith];
      if (owner && 'kind' in owner) return inSetOf(withDefaults(type.sharesWith, owner), name, type);
      context.addIssue({
        code: 'custom',
        path: [name, 'sharesWith'],
        message: 'Name a key type that has a kind',
      });
      return [];
    });
    const ordered = all.sort((a, b) => bySet(a, b) || (a.name < b.name ? -1 : 1));
    return new Map(ordered.map((type) => [type.name, type]));
  })
  .prefault({
    email: { kind: 'email' },
    username: { kind: 'username' },
    phone: { kind: 'phone' },
    name: { kind: 'name' },
  });

/** Types that refuse look-alikes are scanned for them too: an import, or an earlier setting, may have let some in. */
export function scannedSets(types: ReadonlyMap<string, KeyType>): string[] {
  return [...types.values()].filter(({ similar }) => similar !== 'allow').map(({ name }) => name);
}

/**
 * Groups of types that have one kind but separate sets, without saying so with `sharesWith: null`. Two accounts could
 * then own one address.
 */
export function findUnshared(types: ReadonlyMap<string, KeyType>): string[][] {
  const unsaid = [...types.values()].filter(({ sharesWith }) => sharesWith === undefined);
  // Exact keys are ids from many sources, and have nothing to do with each other.
  return SIMPLE_KINDS.filter((kind) => kind !== 'exact')
    .map((kind) => unsaid.filter((type) => type.kind === kind).map(({ name }) => name))
    .filter((names) => names.length > 1);
}
