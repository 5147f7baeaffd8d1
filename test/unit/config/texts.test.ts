import { readFileSync } from 'node:fs';
import { findTextMistakes } from '../../../libs/config/texts/catalogue.ts';
import { de } from '../../../libs/config/texts/de.ts';
import { en } from '../../../libs/config/texts/en.ts';
import { Texts } from '../../../libs/config/texts/texts.ts';

test('the German has every text, with the placeholders of the English', () => {
  const placeholders = (catalogue) =>
    Object.entries(catalogue).map(([id, text]) => [
      id,
      new Set(
        JSON.stringify(text)
          .replace('{label}', '{field}')
          .match(/\{\w+\}/g),
      ),
    ]);
  expect(placeholders(de)).toEqual(placeholders(en));
  expect([...findTextMistakes({ locales: ['de'], texts: { de } }, [], false)]).toEqual([]);
});

test.each(['email', 'username', 'phone', 'name', 'domain', 'exact', 'shape'])(
  'each message in libs/keys/%s.ts has a text, by which it is translated',
  (file) => {
    const source = readFileSync(new URL(`../../../libs/keys/${file}.ts`, import.meta.url), 'utf8');
    const blank = (text) => text.replace(/\$?\{\w+\}|\d+/g, '#');
    const messages = source.match(/(?<=(?:refuse\(\s*|return )['`])[A-Z].*\.(?=['`])/g).map(blank);
    const known = Object.values(en).flatMap((text) => (typeof text === 'string' ? blank(text) : []));
    expect(messages.filter((message) => !known.includes(message))).toEqual([]);
  },
);

test('a text comes from the region, the language, the first locale, or English', () => {
  const texts = {
    de: { 'details.submit': 'Los' },
    'de-CH': { 'done.title': 'Grüezi' },
    fr: { 'done.title': 'Voilà' },
  };
  const say = (locales, wanted) =>
    ['done.title', 'details.submit', 'code.submit'].map((id) =>
      new Texts({ locales, texts }, wanted).say(id),
    );
  expect(say(['de', 'de-CH'], 'de-ch')).toEqual(['Grüezi', 'Los', 'Bestätigen']);
  expect(say(['de', 'fr'], 'fr-CA')).toEqual(['Voilà', 'Los', 'Bestätigen']);
  expect(say(['fr', 'de'], 'ja')).toEqual(['Voilà', 'Continue', 'Confirm']);
  expect(say(['de', 'en'], 'en-GB')).toEqual(['You are signed up', 'Continue', 'Confirm']);
});

test("a count chooses the language's plural form", () => {
  const pl = { 'error.wrongCode': { one: '{count} próba', few: '{count} próby', other: '{count} prób' } };
  const texts = new Texts({ locales: ['pl'], texts: { pl } });
  expect([1, 3, 5].map((count) => texts.say('error.wrongCode', { count }))).toEqual([
    '1 próba',
    '3 próby',
    '5 prób',
  ]);
});

test('a language has the direction of its script', () => {
  const directions = ['he', 'fa', 'az-Arab', 'az', 'de'].map(
    (tag) => new Texts({ locales: [tag] }).direction,
  );
  expect(directions).toEqual(['rtl', 'rtl', 'rtl', 'ltr', 'ltr']);
});

test('a wait is rounded up', () => {
  const waits = [0.2, 90, 841, 3600, 7201, 7 * 86_400].map((seconds) => new Texts().duration(seconds));
  expect(waits).toEqual(['1 second', '90 seconds', '15 minutes', '60 minutes', '3 hours', '7 days']);
});
