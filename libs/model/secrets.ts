import { createCipheriv, createDecipheriv, hash, randomBytes } from 'node:crypto';
import type { Violation } from './outcome.ts';

/** Passwords and the like, by name. Dibs carries them to the provisioners, and forgets them. */
export type Secrets = Record<string, string>;

const CIPHER = 'aes-256-gcm';
const IV_BYTES = 12;
const TAG_BYTES = 16;

const keyFrom = (text: string) => hash('sha256', text, 'buffer');

export function seal(secrets: Secrets, key: string): string {
  const iv = randomBytes(IV_BYTES);
  const cipher = createCipheriv(CIPHER, keyFrom(key), iv);
  const encrypted = Buffer.concat([cipher.update(JSON.stringify(secrets)), cipher.final()]);
  return Buffer.concat([iv, cipher.getAuthTag(), encrypted]).toString('base64');
}

/** Returns nothing unless one of the keys sealed it. */
export function unseal(sealed: string, keys: string[]): Secrets | undefined {
  const bytes = Buffer.from(sealed, 'base64');
  for (const key of keys) {
    const decipher = createDecipheriv(CIPHER, keyFrom(key), bytes.subarray(0, IV_BYTES));
    decipher.setAuthTag(bytes.subarray(IV_BYTES, IV_BYTES + TAG_BYTES));
    const text = decipher.update(bytes.subarray(IV_BYTES + TAG_BYTES));
    try {
      decipher.final();
    } catch {
      continue;
    }
    return JSON.parse(text.toString()) as Secrets;
  }
  return undefined;
}

/**
 * A secret shorter than this is hidden only as a whole word. Otherwise "pass" would garble every message about a
 * password.
 */
const SHORTEST_DISTINCT_SECRET = 8;

/** A word, a short phrase or a number may be part of a message by chance. Blanking it would show a reader what it is. */
const isGuessable = (secret: string) =>
  secret.length < SHORTEST_DISTINCT_SECRET || /^([\p{L} .,_-]{1,20}|\d+)$/u.test(secret);

/**
 * A careless provisioner may quote the password that it refuses, as it is or as JSON. Returns nothing if the rest of the
 * text could give the password away, as "This *** is too weak" does.
 */
export function redact(text: string, secrets: Secrets = {}): string | undefined {
  const spellings = Object.values(secrets).flatMap((secret) => [secret, JSON.stringify(secret).slice(1, -1)]);
  let rest = text;
  for (const secret of spellings.filter(Boolean)) {
    const literal = secret.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
    const quoted = new RegExp(
      secret.length < SHORTEST_DISTINCT_SECRET ? `(?<!\\w)${literal}(?!\\w)` : literal,
      'g',
    );
    if (isGuessable(secret) && quoted.test(rest)) return undefined;
    rest = rest.replace(quoted, '***');
  }
  return rest;
}

/** True if a refusal is about a secret, which another try with the same keys can mend. */
export const blamesSecret = (errors: Violation[]) => errors.some(({ field }) => field.startsWith('secrets.'));
