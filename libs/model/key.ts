import { createHmac, hash } from 'node:crypto';
import type { KeyType } from '../config/key-type.ts';
import { normalize, type Key, type KeyValue } from '../keys/index.ts';

/** A claim's primary key. */
export interface KeyRef {
  /** The set within which it is unique, by the name of the type that owns the set. */
  type: string;
  /** Empty for a type that is not scoped. */
  scope: string;
  key: string;
}

/** A key with all that is needed to claim it. */
export interface WantedKey extends KeyRef {
  /** The type that it is held under, if that only shares the set. */
  slot?: string;
  value: KeyValue;
  /** 64-bit integers, in decimal. They double as the ids of advisory locks. */
  likeness: string[];
  refuseSimilar: boolean;
}

export const isSameKey = (a: KeyRef, b: KeyRef) =>
  a.type === b.type && a.scope === b.scope && a.key === b.key;

/** The type that a request and an account know a key by. */
export const slotOf = ({ type, slot }: { type: string; slot?: string | null }) => slot ?? type;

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
    type: type.set,
    ...(type.set !== type.name && { slot: type.name }),
    scope,
    key: key.normalized,
    value: key.value,
    likeness: key.likeness.map((form) =>
      hash('sha256', `${type.set}\0${scope}\0${form}`, 'buffer').readBigInt64BE().toString(),
    ),
    refuseSimilar: type.similar === 'refuse',
  };
}

export const keyDigest = ({ type, scope, key }: KeyRef, digest: Digest) =>
  digest(`${type}\0${scope}\0${key}`);

/** The ID of the workflow that is the authority on a key. */
export function keyWorkflowId({ type, scope, key }: KeyRef, isPublic: boolean, digest: Digest): string {
  if (!isPublic || Buffer.byteLength(key) > MAX_READABLE_KEY_BYTES) {
    return `${type}:${keyDigest({ type, scope, key }, digest)}`;
  }
  return scope ? `${type}:${key}@${digest(scope)}` : `${type}:${key}`;
}
