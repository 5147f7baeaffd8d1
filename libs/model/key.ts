// The shapes of a key, side by side. What the database knows about who holds one is a claim: see claim.ts.
import { createHmac, hash } from 'node:crypto';
import { z } from 'zod';
import type { KeyType } from '../config/key-type.ts';
import { normalize, type Key, type KeyValue } from '../keys/index.ts';

export const keyValue = z.union([z.string(), z.record(z.string(), z.string()).meta({ id: 'KeyParts' })], {
  error: 'A key is a string, or for a composite key an object of strings',
});

/** Names one key. It is the primary key of that key's claim. */
export interface KeyRef {
  /** The keys among which it is unique. A set has the name of the type that owns it. */
  set: string;
  /** Empty unless the set is scoped. */
  scope: string;
  /** Normalized. */
  key: string;
}

/** A key with all that an operation needs to take it. */
export interface WantedKey extends KeyRef {
  /** What a request and an account call it. This differs from `set` only for a type with `sharesWith`. */
  type: string;
  value: KeyValue;
  /** 64-bit integers, in decimal. They double as the ids of advisory locks. */
  likeness: string[];
  refuseSimilar: boolean;
}

/** A valid key of a request, with its type's configuration and what the normalizer made of it. */
export interface ReadKey {
  type: KeyType;
  key: Key;
  wanted: WantedKey;
}

/** A key of an imported row. `place` is its position among the account's keys of that type, and 0 for the primary. */
export type ImportedKey = WantedKey & { verified: boolean; place: number };

/** A key as its account shows it. */
export const heldKey = z
  .object({ value: keyValue, normalized: z.string(), verified: z.boolean() })
  .meta({ id: 'HeldKey' });

export type HeldKey = z.output<typeof heldKey>;

export const isSameKey = (a: KeyRef, b: KeyRef) => a.set === b.set && a.scope === b.scope && a.key === b.key;

/** One text for each key, for maps and digests. No part of a key can hold a NUL, so different keys never meet. */
export const nameOf = ({ set, scope, key }: KeyRef): string => `${set}\0${scope}\0${key}`;

/** Stands in for a private text. Without the secret, a guess cannot be tested against it. */
export type Digest = (text: string) => string;

/** A workflow ID holds 255 bytes on PostgreSQL, and the type's name and a scope's digest need the rest. */
const MAX_READABLE_KEY_BYTES = 160;

/** 128 bits: too many for two keys to meet, and as many as an imported account's UUID needs. */
const DIGEST_HEX_DIGITS = 32;

export function createDigest(secret: string): Digest {
  return (text) => createHmac('sha256', secret).update(text).digest('hex').slice(0, DIGEST_HEX_DIGITS);
}

/** Scopes are compared as keys of the kind `exact`. */
export function normalizeScope(scope: string): ReturnType<typeof normalize> {
  return normalize({ kind: 'exact' }, scope);
}

export function wantKey(type: KeyType, accountScope: string | null, key: Key): WantedKey {
  const scope = type.scoped ? (accountScope ?? '') : '';
  return {
    set: type.set,
    type: type.name,
    scope,
    key: key.normalized,
    value: key.value,
    likeness: key.likeness.map((form) =>
      hash('sha256', `${type.set}\0${scope}\0${form}`, 'buffer').readBigInt64BE().toString(),
    ),
    refuseSimilar: type.similar === 'refuse',
  };
}

export const keyDigest = (key: KeyRef, digest: Digest) => digest(nameOf(key));

/** The ID of the workflow that is the authority on a key. */
export function keyWorkflowId({ set, scope, key }: KeyRef, isPublic: boolean, digest: Digest): string {
  if (!isPublic || Buffer.byteLength(key) > MAX_READABLE_KEY_BYTES) {
    return `${set}:${keyDigest({ set, scope, key }, digest)}`;
  }
  return scope ? `${set}:${key}@${digest(scope)}` : `${set}:${key}`;
}
