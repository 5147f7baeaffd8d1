// Reads what a user's own provisioner says. Whatever does not fit is ignored, so that an endpoint may answer with any body.
import { z } from 'zod';
import { isObject, isStorable } from '../model/data.ts';
import { violationSchema, type Violation } from '../model/outcome.ts';

/** Longer than any system's ids, an LDAP name included. */
const MAX_REF_LENGTH = 1024;

export const refSchema = z.union([
  z.string().min(1).max(MAX_REF_LENGTH).refine(isStorable),
  z.int().transform(String),
]);

export function readRef(result: unknown): string | undefined {
  return isObject(result) ? refSchema.safeParse(result.ref).data : undefined;
}

export function readDone(result: unknown): { ref?: string; missing?: boolean } {
  return isObject(result) && result.missing === true ? { missing: true } : { ref: readRef(result) };
}

export function readRefusal(result: unknown): Violation[] {
  const given: unknown[] = isObject(result) && Array.isArray(result.refusal) ? result.refusal : [];
  return given.flatMap((error) => violationSchema.safeParse(error).data ?? []);
}
