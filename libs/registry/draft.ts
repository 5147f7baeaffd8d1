import { isDeepStrictEqual } from 'node:util';
import type { Config } from '../config/config.ts';
import { findHeld, groupKeys, keysOfType, place, typedKeys, type Placement } from '../model/account-keys.ts';
import type { Account } from '../model/account.ts';
import type { Override } from '../model/claim.ts';
import type { Data } from '../model/data.ts';
import type { HeldKey, ReadKey, WantedKey } from '../model/key.ts';
import type { Violation } from '../model/outcome.ts';
import { inTakingOrder, readKeys, type TypedKeys } from '../model/read-keys.ts';

/** What a request asks for. */
export interface Draft {
  /** For a change, only the keys to set, and null for those to remove. */
  keys: Record<string, TypedKeys[string] | null>;
  /** A change that leaves it out keeps the account's. */
  scope?: string | null;
  data?: Data;
  reservation?: string;
  override?: Override[];
  /** The types whose given keys the caller vouches for. */
  verified?: string[];
  /** The account that it changes. */
  previous?: Account;
  /** Set if that account is closed, and must take even the keys that it keeps. */
  restores?: boolean;
  /** The verification whose code was given, and the type of the key that this proves. No request body can set it. */
  proof?: { verificationId: string; type: string };
  /** Set for a stranger, who must not learn whether a private key is taken. Private keys are then not even looked up. */
  publicOnly?: boolean;
}

export interface ReadDraft {
  scope: string | null;
  /** The account's keys as they would be. */
  keys: Account['keys'];
  /** The request's valid keys. */
  given: ReadKey[];
  /** The given keys that are new to the account, respelled, or newly verified. */
  changed: ReadKey[];
  /** The keys to take, in order: those that change, and those that move or are restored. */
  wanted: WantedKey[];
  errors: Violation[];
}

const invalid = (field: string, message: string) => ({ field, code: 'invalid', message });

/** Works out the account that a request would leave, and what is wrong with its keys in themselves. */
export function readDraft(types: Config['keys'], draft: Draft): ReadDraft {
  const { previous, proof } = draft;
  const had = previous?.keys ?? {};
  const typedScope = draft.scope === undefined ? previous?.scope : draft.scope;
  // Removing a key of a type that never existed is a mistake, and is reported as one.
  const toRead = Object.entries(draft.keys).filter(
    ([type, value]) => value !== null || !(Object.hasOwn(had, type) || types.has(type)),
  );
  const typed = Object.fromEntries(toRead.map(([type, value]) => [type, value ?? '']));
  const { scope, valid: given, errors } = readKeys(types, typed, typedScope);

  const isVouched = ({ type }: ReadKey) => type.name === proof?.type || draft.verified?.includes(type.name);
  const earlier = ({ type, key }: ReadKey) => findHeld(had, type.name, key.normalized);
  const hold = (read: ReadKey): HeldKey => {
    const { value, normalized } = read.key;
    return { value, normalized, verified: isVouched(read) === true || earlier(read)?.verified === true };
  };

  const keys = groupKeys(
    [...new Set([...Object.keys(had), ...Object.keys(draft.keys)])].flatMap((type) => {
      const before = keysOfType(had, type);
      const asked = given.filter((read) => read.type.name === type).map(hold);
      const after = Object.hasOwn(draft.keys, type) ? place(before, asked, placementOf(draft, type)) : before;
      return after.map((key) => [type, key] as const);
    }),
  );
  const changed = given.filter(
    (read) => isVouched(read) === true || !isDeepStrictEqual(read.key.value, earlier(read)?.value),
  );

  const moves = previous !== undefined && scope !== previous.scope;
  const retaken = [...types.values()].filter((type) => draft.restores === true || (moves && type.scoped));
  const again = readKeys(
    types,
    typedKeys(
      keys,
      retaken.map(({ name }) => name),
    ),
    typedScope,
  );
  const wanted = inTakingOrder([...changed.filter(({ type }) => !retaken.includes(type)), ...again.valid]);

  errors.push(...again.errors, ...findMiscounts(types, draft, keys, errors.length > 0));
  return { scope, keys, given, changed, wanted, errors };
}

function placementOf({ keys, proof }: Draft, type: string): Placement {
  if (Array.isArray(keys[type])) return 'replace_all';
  return type === proof?.type ? 'keep_place' : 'replace_primary';
}

function* findMiscounts(types: Config['keys'], draft: Draft, keys: Account['keys'], hasErrors: boolean) {
  if (Object.keys(keys).length === 0 && !hasErrors)
    yield invalid('keys', 'At least one key is needed. Give one.');
  for (const { name, upTo } of types.values()) {
    // An account that has more than the type now allows may keep them.
    if (keysOfType(keys, name).length > Math.max(upTo, keysOfType(draft.previous?.keys, name).length)) {
      yield invalid(`keys.${name}`, `An account can have at most ${upTo} of these.`);
    }
  }
  if (draft.verified?.some((type) => !Object.hasOwn(draft.keys, type) || draft.keys[type] === null)) {
    yield invalid('verified', 'Name only types of which this request gives a key.');
  }
}
