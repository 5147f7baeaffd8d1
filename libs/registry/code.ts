import { timingSafeEqual } from 'node:crypto';
import type { Digest } from '../model/key.ts';

export const CODE_DIGITS = 6;

/** Derived, so that it is stored nowhere and a retried mail carries the same one. */
export function codeOf(verificationId: string, digest: Digest): string {
  // Digests of scopes and keys show in workflow IDs. None of those texts can begin with a NUL.
  const number = BigInt(`0x${digest(`\0code\0${verificationId}`)}`) % 10n ** BigInt(CODE_DIGITS);
  return number.toString().padStart(CODE_DIGITS, '0');
}

export function isCodeOf(verificationId: string, given: string, digest: Digest): boolean {
  const [right, typed] = [Buffer.from(codeOf(verificationId, digest)), Buffer.from(given)];
  return right.length === typed.length && timingSafeEqual(right, typed);
}

const DIGIT = /\p{Nd}/u;
const ALONE = new RegExp(`^\\d{${CODE_DIGITS}}$`);
const IN_A_SENTENCE = new RegExp(`(?<![\\da-z])\\d{${CODE_DIGITS}}(?![\\da-z])`, 'gi');

/** Unicode keeps each script's digits in a row, from 0 to 9. */
function valueOf(digit: string): string {
  const point = digit.codePointAt(0) ?? 0;
  let before = 0;
  while (DIGIT.test(String.fromCodePoint(point - before - 1))) before++;
  return String(before % 10);
}

/** The one code in what a person typed or pasted: in any script's digits, spaced out, or within its sentence. */
export function readCode(typed: string): string | undefined {
  const text = typed
    .normalize('NFKC')
    .replace(/\p{Cf}/gu, '')
    .replace(/\p{Nd}/gu, valueOf);
  const joined = text.replace(/[\s\p{Pd}]/gu, '');
  if (ALONE.test(joined)) return joined;
  const [code, ...others] = new Set(text.match(IN_A_SENTENCE));
  return others.length === 0 ? code : undefined;
}
