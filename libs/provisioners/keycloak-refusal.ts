import { z } from 'zod';
import type { Violation } from '../model/outcome.ts';
import { badPassword, taken } from './attributes.ts';

const complaint = z.object({
  field: z.string().optional(),
  error: z.string().default(''),
  errorMessage: z.string().default(''),
  error_description: z.string().optional(),
  params: z.array(z.unknown()).nullish(),
});

const complaints = z.union([
  z.object({ errors: z.array(complaint) }).transform(({ errors }) => errors),
  complaint.transform((one) => [one]),
]);

const textOf = (body: unknown) => {
  const { error, errorMessage } = complaint.safeParse(body).data ?? {};
  return `${error ?? ''} ${errorMessage ?? ''}`;
};

/** Keycloak also answers 400 when its own storage fails, as when its LDAP server is down. */
export const isStorageFailure = (body: unknown) => /could not (create|update|delete)/i.test(textOf(body));

/** The realm's policy refuses a password that the user has, or has had. */
export const isUsedPassword = (body: unknown) => /passwordHistory|equal to any of last/i.test(textOf(body));

/** Keycloak's 400 or 409, by the request's fields. `fields` has those of the attributes that were sent. */
export function readKeycloakRefusal(status: number, body: unknown, fields: Map<string, string>): Violation[] {
  return (complaints.safeParse(body).data ?? []).flatMap((one) => {
    const text = `${one.error} ${one.errorMessage}`;
    if (status === 409) {
      // "Same username", "same email", or after a race "same username or email" or neither.
      const sent = ['username', 'email'].filter((name) => fields.has(name));
      const named = sent.filter((name) => name === one.field || text.toLowerCase().includes(name));
      return [...new Set((named.length > 0 ? named : sent).flatMap((name) => fields.get(name) ?? []))].map(
        taken,
      );
    }
    if (!one.field && /password/i.test(text)) {
      return [badPassword(one.error_description ?? 'This password is not allowed.')];
    }
    const attribute = one.field ?? (/user ?name/i.test(text) ? 'username' : undefined);
    const field = fields.get(attribute ?? '');
    const about = attribute ? `The attribute ${attribute}` : 'The user';
    return [
      field
        ? { field, code: 'invalid', message: explain(one.errorMessage, one.params ?? []) }
        : { field: 'keys', code: 'invalid', message: `${about} was refused: ${text.trim()}` },
    ];
  });
}

/** The admin API gives the names of its messages, and leaves their text to its console. */
function explain(name: string, params: unknown[]): string {
  const [, min, max] = params.map(Number);
  if (name.includes('invalid-length')) {
    if (!min) return `Use at most ${String(max)} characters.`;
    return max
      ? `Use ${String(min)} to ${String(max)} characters.`
      : `Use at least ${String(min)} characters.`;
  }
  if (name.includes('invalid-character')) return 'This has a character that is not allowed.';
  if (name.includes('read-only')) return 'This cannot be changed.';
  if (/required|missing/.test(name)) return 'This is required.';
  return name.startsWith('error-') || !name ? 'This is not allowed.' : name;
}
