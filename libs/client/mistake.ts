// Mistakes in a provisioner's own code, which would otherwise pass for success or for an outage.

const NAME = 'ProvisionerMistake';

/** Its message says what to change and quotes no value, so Dibs shows it, unlike that of any other error. */
export class ProvisionerMistake extends Error {
  override readonly name = NAME;
}

/** Goes by the error's name, since it may come from `dibs-client`, which has its own copy of the class. */
export const isMistake = (error: unknown): error is Error => error instanceof Error && error.name === NAME;

/** This distance matches `refused`, `refusals` and any one typing mistake, but not `refund` or `referral`. */
const MAX_EDITS = 2;

/** Throws if a result is plainly a failure, or was meant as a refusal. Any other is the provisioner's own business. */
export function assertNoMistake(result: unknown): void {
  if (typeof result !== 'object' || result === null || Reflect.get(result, 'refusal')) return;
  if (result instanceof Error) throw new ProvisionerMistake('It returned an error. To fail, throw it');
  // Any other status may mean "done": 404 for a delete, say, or 409 for a repeat.
  if (result instanceof Response && (result.status >= 500 || result.status === 429))
    throw new ProvisionerMistake(`It returned a Response with the status ${result.status}`);
  if (Array.isArray(result)) {
    if (!isViolation(result[0])) return;
    throw new ProvisionerMistake('It returned a bare list of errors. To refuse, return { refusal: [...] }');
  }
  const [field] = Object.entries(result).find(([name, value]) => value && isNear(name, 'refusal')) ?? [];
  if (field) throw new ProvisionerMistake(`Its result has "${field}". To refuse, spell that "refusal"`);
}

/** Requires exactly these fields, since a query's rows are a list of objects too. */
const isViolation = (item: unknown) =>
  Object.keys(item ?? {})
    .sort()
    .join() === 'code,field,message';

function isNear(text: string, word: string, edits = MAX_EDITS): boolean {
  if (edits < 0) return false;
  if (!text || !word) return text.length + word.length <= edits;
  const [restOfText, restOfWord] = [text.slice(1), word.slice(1)];
  if (text.charAt(0).toLowerCase() === word.charAt(0)) return isNear(restOfText, restOfWord, edits);
  return (
    isNear(restOfText, restOfWord, edits - 1) ||
    isNear(restOfText, word, edits - 1) ||
    isNear(text, restOfWord, edits - 1)
  );
}

/** A word with one letter dropped, doubled, or swapped with the next. */
type Slips<Rest, Done extends string = ''> = Rest extends `${infer This}${infer Next}${infer Tail}`
  ? | `${Done}${'' | `${This}${This}`}${Next}${Tail}`
    | `${Done}${Next}${This}${Tail}`
    | Slips<`${Next}${Tail}`, `${Done}${This}`>
  : Done;

/** The likeliest of those misspellings, for the compiler to catch. */
export type MisspeltRefusal =
  Slips<'refusal'> | `refus${'als' | 'all' | 'e' | 'ed' | 'es' | 'el'}` | 'Refusal';

type MisspeltIn<Result> = Result extends unknown ? Extract<keyof Result, MisspeltRefusal> : never;

/**
 * `unknown`, which fits any result, unless the result has a misspelt field. Then it is a message for the compiler to
 * show.
 */
export type WellSpelt<Result> = [MisspeltIn<Awaited<Result>>] extends [never]
  ? unknown
  : 'To refuse, spell it "refusal"';
