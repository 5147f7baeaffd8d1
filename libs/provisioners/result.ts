// Reads what a user's own provisioner says. Whatever does not fit is ignored, so that an endpoint may answer with any body.
import { z } from 'zod';
import { isObject } from '../model/data.ts';
import { ref } from '../model/link.ts';
import { violationSchema, type Violation } from '../model/outcome.ts';
import { redact, type Secrets } from '../model/secrets.ts';

/** A refusal is stored and shown, so it is kept to what a form can use. */
const MAX_ERRORS = 20;
const MAX_TEXT_LENGTH = 500;

/** A `code` or `field` such as `weak` or `keys.username`. */
const IDENTIFIER = /^[a-z][a-z_.]{0,31}$/;
/** An identifier may contain a secret up to this length by chance. A longer one has been quoted. */
const LONGEST_WORD = 12;

export const refSchema = z.union([ref, z.int().transform(String)]);

export function readRef(result: unknown): string | undefined {
  return isObject(result) ? refSchema.safeParse(result.ref).data : undefined;
}

export function readDone(result: unknown): { ref?: string; missing?: boolean } {
  return isObject(result) && result.missing === true ? { missing: true } : { ref: readRef(result) };
}

export function readRefusal(result: unknown): Violation[] {
  const given: unknown[] = isObject(result) ? [result.refusal].flat() : [];
  return given.flatMap((error) => violationSchema.safeParse(error).data ?? []);
}

/** A refusal's errors, fit to be stored and shown. */
export function presentable(errors: Violation[], secrets: Secrets = {}): Violation[] {
  const safe = (text: string, otherwise: string) =>
    (redact(text, secrets) ?? otherwise).slice(0, MAX_TEXT_LENGTH).toWellFormed().replaceAll('\0', '');
  // A `code` or `field` is left as it is unless it quotes a long secret. Forms look up texts by code, and a blanked
  // "weak" would reveal the password "weak".
  const isQuotedIn = (text: string) =>
    Object.values(secrets).some((secret) => secret.length > LONGEST_WORD && text.includes(secret));
  const safeName = (text: string, otherwise: string) =>
    IDENTIFIER.test(text) && !isQuotedIn(text) ? text : safe(text, otherwise);
  return errors.slice(0, MAX_ERRORS).map(({ field, code, message }) => {
    // A provisioner may know its password field only as "password".
    const secret = Object.keys(secrets).find((name) => [name, `secrets.${name}`].includes(field));
    return {
      field: secret ? `secrets.${secret}` : safeName(field, 'keys'),
      code: safeName(code, 'invalid'),
      message: safe(
        message,
        secret ? 'This is not allowed. Choose a longer one that is harder to guess.' : 'This is not allowed.',
      ),
    };
  });
}
