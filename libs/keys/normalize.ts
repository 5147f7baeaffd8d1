import { domainKey, MAX_DOMAIN_CHARACTERS } from './domain.ts';
import { emailKey, MAX_ADDRESS_BYTES } from './email.ts';
import { exactKey, MAX_EXACT_CHARACTERS } from './exact.ts';
import { accept, refuse, type KeyOptions, type KeyRules, type Normalized, type SimpleKind } from './key.ts';
import { MAX_NAME_CHARACTERS, nameKey } from './name.ts';
import { phoneKey } from './phone.ts';
import { UNASSIGNED, UNICODE_VERSION } from './unicode-tables.ts';
import { isPlainAscii, pattern } from './unicode.ts';
import { MAX_USERNAME_CHARACTERS, usernameKey } from './username.ts';

/** Bounds the work and the stored value. It leaves room for the longest key typed in decomposed form. */
const MAX_TYPED_CODE_UNITS = 1024;
/** A PostgreSQL B-tree entry holds about 2,700 bytes, and the key shares it with its type and scope. */
const MAX_KEY_BYTES = 1600;

const HAS_UNASSIGNED = pattern`[${UNASSIGNED}]`;

/** The longest key of each kind whose `length` a type may narrow. */
export const MAX_CHARACTERS: Partial<Record<KeyRules['kind'], number>> = {
  email: MAX_ADDRESS_BYTES,
  username: MAX_USERNAME_CHARACTERS,
  name: MAX_NAME_CHARACTERS,
  domain: MAX_DOMAIN_CHARACTERS,
  exact: MAX_EXACT_CHARACTERS,
};

const NORMALIZERS: Record<SimpleKind, (value: string, options: KeyOptions) => Normalized<string>> = {
  email: emailKey,
  username: usernameKey,
  phone: phoneKey,
  name: nameKey,
  domain: domainKey,
  exact: exactKey,
};

function simpleKey(kind: SimpleKind, input: unknown, options: KeyOptions): Normalized<string> {
  if (typeof input !== 'string') return refuse('Send the value as a string.');
  const value = input.trim();
  if (value === '') return refuse('Enter a value.');
  if (value.length > MAX_TYPED_CODE_UNITS) return refuse('Enter a shorter value.');
  // A later Unicode version may give such a character a case or a decomposition, and so another key.
  if (!isPlainAscii(value) && HAS_UNASSIGNED.test(value)) {
    return refuse(`Remove characters that are malformed or not part of Unicode ${UNICODE_VERSION}.`);
  }
  return NORMALIZERS[kind](value, options);
}

/** Sorts by code unit, because a locale's order could differ between processes. */
export function sortedParts(parts: Record<string, SimpleKind>): [string, SimpleKind][] {
  return Object.entries(parts).sort(([a], [b]) => (a < b ? -1 : 1));
}

function ownFields(input: unknown): Map<string, unknown> | undefined {
  try {
    if (typeof input !== 'object' || input === null || Array.isArray(input)) return undefined;
    return new Map(Object.entries(input));
  } catch {
    // A getter or a proxy that throws is one more kind of bad input.
    return undefined;
  }
}

function compositeKey(kinds: Record<string, SimpleKind>, input: unknown, region?: string): Normalized {
  const parts = sortedParts(kinds);
  const fields = ownFields(input);
  if (fields?.size !== parts.length || !parts.every(([part]) => fields.has(part))) {
    return refuse(`Send an object with exactly these parts: ${parts.map(([part]) => part).join(', ')}.`);
  }

  const values: [string, string][] = [];
  const keys: string[] = [];
  for (const [part, kind] of parts) {
    const outcome = simpleKey(kind, fields.get(part), { region });
    if (!outcome.ok) return refuse(`${part}: ${outcome.message}`);
    values.push([part, outcome.key.value]);
    keys.push(outcome.key.normalized);
  }

  const normalized = JSON.stringify(keys);
  if (Buffer.byteLength(normalized) > MAX_KEY_BYTES) {
    return refuse(`Shorten the parts: together they may take ${MAX_KEY_BYTES} bytes.`);
  }
  return accept(Object.fromEntries(values), normalized);
}

/** The key that `input` spells, or what to do about it. Never throws. */
export function normalize(rules: KeyRules, input: unknown): Normalized {
  return rules.kind === 'composite'
    ? compositeKey(rules.parts, input, rules.region)
    : simpleKey(rules.kind, input, rules);
}
