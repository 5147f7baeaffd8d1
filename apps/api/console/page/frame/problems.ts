// Turns what went wrong into words for a person. The API's own words are for programmers.
import { DibsError, type Problem, type Result } from '../../../../../libs/client/result.ts';

/** Its message is fit to show. Each line is a paragraph. */
export class Mishap extends Error {}

export const STALE =
  'This has changed since the page showed it, so nothing was done. Go back and look again.';

const IN_WORDS: Record<string, string> = {
  precondition_failed: STALE,
  bad_request: 'Dibs cannot use what was typed. It may be blank, too long, or hold a control character.',
  unauthorized: 'Dibs does not know this key.',
  forbidden: 'Your API key is not allowed to do this.',
};

function describe({ code, detail, errors }: Omit<Problem, 'status'>): string {
  const lines = errors.map(({ field, message }) =>
    field === 'id' && code === 'conflict'
      ? 'Another change of this account is under way, or has just finished. Go back and look again.'
      : `${field.replace(/^keys\./, '')}: ${message}`,
  );
  return (
    IN_WORDS[code] ?? (code.startsWith('provision') || !lines[0] ? [detail, ...lines] : lines).join('\n')
  );
}

/** The value of a write that was done. It throws the refusal of one that was not. */
export async function done<Value>(write: Promise<Result<Value>>): Promise<Value> {
  const result = await write;
  if (!result.ok) throw new Mishap(describe(result));
  return result.value;
}

export const problemOf = (error: unknown) => (error instanceof DibsError ? error.problem : undefined);

export const isUnfinished = (error: unknown) => error instanceof DibsError && error.operation !== undefined;

export function explain(error: unknown): string {
  if (!(error instanceof DibsError)) return error instanceof Error ? error.message : String(error);
  if (error.operation) return 'This has not finished yet, and may still fail. Follow it under Operations.';
  if (error.problem && error.problem.status < 500) return describe(error.problem);
  const doubt = error.idempotencyKey ? ' The request may have got through: look before you repeat it.' : '';
  return `${error.problem ? 'Dibs is overloaded, or cannot reach its servers.' : 'Dibs did not answer.'}${doubt}`;
}

/** For a `catch`: turns the refusal of an impossible request, such as for an id that is too long, into undefined. */
export function impossible(error: unknown): undefined {
  if (![400, 422].includes(problemOf(error)?.status ?? 0)) throw error;
}
