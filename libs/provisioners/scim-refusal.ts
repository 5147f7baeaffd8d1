import { z } from 'zod';
import type { AttributeMap } from '../config/attributes.ts';
import type { Violation } from '../model/outcome.ts';
import { badPassword, taken } from './attributes.ts';
import type { Write } from './directory.ts';
import type { HttpAnswer } from './request.ts';

const errorSchema = z.object({ scimType: z.string().nullish(), detail: z.string().nullish() });

/** What some services require, though the standard does not, by the words that they use for it. */
const OFTEN_REQUIRED: [RegExp, string[]][] = [
  [
    /\b(given|family|first|last)[ _]?name\b|(?<!display |user )\bname\b/,
    ['name.givenName', 'name.familyName'],
  ],
  [/\bdisplay[ _]?name\b/, ['displayName']],
  [/\bemails?\b/, ['emails']],
];

/** SCIM's errors have no field for the attribute, so it is looked for in their text. */
export function readScimRefusal(
  { status, body }: HttpAnswer,
  { changes, password }: Write,
  map: AttributeMap,
): Violation[] {
  const { scimType, detail } = errorSchema.safeParse(body).data ?? {};
  const message = detail || 'This is not allowed.';
  // A value that the text quotes may spell an attribute's name.
  const isValue = (word: string) =>
    changes.some(({ to }) => String(to).toLowerCase() === word.replace(/\.$/, ''));
  const words = message
    .toLowerCase()
    .split(/[\s'"`:,;()]+/)
    .filter((word) => !isValue(word))
    .join(' ');
  const isDuplicate = status === 409 || scimType === 'uniqueness';
  if (!isDuplicate && password !== undefined && words.includes('password')) return [badPassword(message)];

  const named = changes.filter(({ attribute }) =>
    words.includes(
      attribute
        .replace(/\[.*/, '')
        .replace(/^.*[:.]|s$/g, '')
        .toLowerCase(),
    ),
  );
  const advice = !isDuplicate && named.length === 0 && adviceOn(words, map);
  if (advice)
    return [{ field: 'keys', code: 'invalid', message: `${message.replace(/\.?$/, '.')} ${advice}` }];

  // userName is the one attribute that the standard makes unique.
  const login = isDuplicate ? changes.filter(({ attribute }) => attribute === 'userName') : [];
  const blamed = [named, login, changes.length === 1 ? changes : []].find((some) => some.length > 0);
  const fields = new Set(blamed?.map(({ field }) => field) ?? ['keys']);
  return [...fields].map((field) => (isDuplicate ? taken(field) : { field, code: 'invalid', message }));
}

/** What to map, if the service seems to miss an attribute. Some say only that the user does not fit their schema. */
function adviceOn(words: string, map: AttributeMap): string | undefined {
  if (!/requir|missing|mandatory|empty|blank|schema/.test(words)) return undefined;
  const named = OFTEN_REQUIRED.filter(([sign]) => sign.test(words));
  const isMapped = (attribute: string) => Object.keys(map).some((one) => one.startsWith(attribute));
  const lacking = (named.length > 0 ? named : OFTEN_REQUIRED)
    .flatMap(([, all]) => all)
    .filter((one) => !isMapped(one));
  if (lacking.length === 0) return undefined;
  return `The service ${named.length > 0 ? 'needs' : 'may need'} ${lacking.join(', ')}: map that in the provisioner's attributes.`;
}
