// What a configuration may say of languages and texts, and how its texts lie over those that Dibs ships.
import { z } from 'zod';
import { de } from './de.ts';
import { en } from './en.ts';

export type TextId = keyof typeof en;

export const SHIPPED: Partial<Record<string, Catalogue>> = { en, de };
export const PLACEHOLDER = /\{(\w+)\}/g;

function canonical(tag: string): string | undefined {
  try {
    return Intl.getCanonicalLocales(tag)[0];
  } catch {
    return undefined;
  }
}

/** Room for a language, a script, a region and a variant. */
const MAX_LOCALE_LENGTH = 35;

export const locale = z
  .string()
  .max(MAX_LOCALE_LENGTH)
  .refine(canonical, "Use a language tag such as 'de' or 'pt-BR'");

const words = z.string().min(1);
const form = words.optional();
const text = z.union(
  [words, z.strictObject({ zero: form, one: form, two: form, few: form, many: form, other: words })],
  { error: 'Give a text, or one for each plural form: { one, other }' },
);

export type Text = z.output<typeof text>;
export type Catalogue = Partial<Record<string, Text>>;

export const catalogues = z.record(z.string(), z.record(z.string(), text));

export interface Languages {
  locales?: string[];
  texts?: Partial<Record<string, Catalogue>>;
}

export const languageOf = (tag: string) => new Intl.Locale(tag).language;

export const formsOf = (text: Text) => (typeof text === 'string' ? [text] : Object.values(text));

const placeholdersOf = (form: string) => Array.from(form.matchAll(PLACEHOLDER), ([, name = '']) => name);

/** A text that `de-CH` lacks comes from `de`, then from the first locale, and last from English. */
export function catalogueOf({ locales = [], texts = {} }: Languages, tag: string): Catalogue {
  const own = (one: string) => [SHIPPED[languageOf(one)], texts[languageOf(one)], texts[one]];
  const layers = [en, ...own(locales[0] ?? 'en'), ...own(tag)];
  return Object.fromEntries(layers.flatMap((layer) => Object.entries(layer ?? {})));
}

/** The placeholders that a text may use. Nothing if there is no such id. */
function allowedIn(id: string, keyTypes: string[]): string[] | undefined {
  if (id === 'mail.code.key') return ['field', 'label', 'value'];
  if (id === 'mail.code.subject') return ['code'];
  if (Object.hasOwn(en, id)) return formsOf(en[id as TextId]).flatMap(placeholdersOf);
  if (id.startsWith('refusal.')) return ['message'];
  return keyTypes.some((name) => id === `field.${name}`) ? [] : undefined;
}

function findMistake(id: string, text: Text, keyTypes: string[], hasBrand: boolean): string | undefined {
  const allowed = allowedIn(id, keyTypes)?.concat(hasBrand ? 'brand' : []);
  if (!allowed) return 'No text has this id. docs/sign-up.md says where they are listed';
  const used = formsOf(text).flatMap(placeholdersOf);
  const unknown = used.find((name) => !allowed.includes(name));
  if (unknown === 'brand') return 'Set signUp.brand.name, or leave out {brand}';
  if (unknown) return `This text has no {${unknown}}. It has: ${[...new Set(allowed)].join(', ') || 'none'}`;
  if (typeof text !== 'string' && !allowed.includes('count')) return 'Give one text: this has no {count}';
  return id === 'mail.code.code' && !used.includes('code') ? 'Keep {code} in this text' : undefined;
}

/** Yields each mistake, with its path in `signUp`. */
export function* findTextMistakes(
  { locales = ['en'], texts = {} }: Languages,
  keyTypes: string[],
  hasBrand: boolean,
): Generator<[path: (string | number)[], message: string]> {
  for (const [index, tag] of locales.entries()) {
    if (SHIPPED[languageOf(tag)] ?? texts[tag] ?? texts[languageOf(tag)]) continue;
    yield [['locales', index], `Dibs has no texts in this language. Give them in signUp.texts.${tag}`];
  }
  for (const [tag, catalogue = {}] of Object.entries(texts)) {
    if (!locales.some((one) => tag === one || tag === languageOf(one)))
      yield [['texts', tag], 'Add this language to signUp.locales'];
    for (const [id, text] of Object.entries(catalogue)) {
      const mistake = text && findMistake(id, text, keyTypes, hasBrand);
      if (mistake) yield [['texts', tag, id], mistake];
    }
  }
}
