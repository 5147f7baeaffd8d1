import { hasLossyNumber } from '../model/data.ts';
import { excerpt } from './unreadable.ts';

/** A string, with the colon that makes it a name, or a brace. */
const TOKENS = /("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?|[{}]/g;

/** Parses JSON, refusing what `JSON.parse` would change in silence. */
export function parseJson(text: string): { value: unknown } | { cause: string } {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    return { cause: `${excerpt(text)} is not valid JSON. Write one whole object.` };
  }
  if (hasLossyNumber(text)) return { cause: 'A number is too large to keep exactly. Put it in quotes.' };
  const open: Set<unknown>[] = [];
  for (const [token, string = '', colon] of text.matchAll(TOKENS)) {
    if (token === '{') open.push(new Set());
    else if (token === '}') open.pop();
    else if (colon) {
      const name = string.includes('\\') ? (JSON.parse(string) as string) : string.slice(1, -1);
      if (open.at(-1)?.has(name)) return { cause: `The name ${excerpt(name)} is given twice. Keep one.` };
      open.at(-1)?.add(name);
    }
  }
  return { value };
}
