import { configSchema } from '../../../libs/config/config.ts';
import { parseOrExplain } from '../../../libs/config/explain.ts';

const keys = {
  email: { kind: 'email' },
  backup: { kind: 'email' },
  username: { kind: 'username' },
  product: { kind: 'name', scoped: true },
  person: { kind: 'composite', parts: { name: 'name' } },
};
const read = (signUp) => parseOrExplain(configSchema, { keys, signUp }, 'config').signUp;

test('by default the form is an email and a username, and no proxy or origin is trusted', () => {
  expect(read({})).toMatchObject({ keys: ['email', 'username'], origins: [], trustProxy: 0 });
});

test.each([
  [{ keys: ['username'] }, 'signUp.keys: List exactly one'],
  [{ keys: ['email', 'backup'] }, 'signUp.keys: List exactly one'],
  [{ keys: ['email', 'nick'] }, 'signUp.keys.1: No such key type'],
  [{ keys: ['email', 'product'] }, 'signUp.keys.1: A sign-up has no scope'],
  [{ keys: ['email', 'person'] }, 'signUp.keys.1: The form has no field'],
  [{ keys: ['email', 'username', 'username'] }, 'signUp.keys.2: List each'],
  [{ from: 'hello' }, 'signUp.from: Use an address'],
  [{ publicUrl: 'https://example.com/?a' }, 'signUp.publicUrl: Leave out'],
  [{ origins: ['*'] }, 'signUp.origins.0: Use an http'],
  [{ origins: ['https://example.com/'] }, 'signUp.origins.0: Use an origin'],
  [{ locales: ['de_DE'] }, 'signUp.locales.0: Use a language tag'],
  [{ locales: ['en', 'fr'] }, 'signUp.locales.1: Dibs has no texts in this language'],
  [{ texts: { de: {} } }, 'signUp.texts.de: Add this language'],
  [{ texts: { en: { 'done.titel': 'Hi' } } }, 'signUp.texts.en.done.titel: No text has this id'],
  [{ texts: { en: { constructor: 'Hi' } } }, 'signUp.texts.en.constructor: No text has this id'],
  [{ texts: { en: { 'field.nick': 'Nick' } } }, 'signUp.texts.en.field.nick: No text has this id'],
  [{ texts: { en: { 'code.lead': 'To {email}' } } }, 'This text has no {email}. It has: address'],
  [{ texts: { en: { 'done.title': 'At {brand}' } } }, 'Set signUp.brand.name'],
  [{ texts: { en: { 'done.title': { other: 'Hi' } } } }, 'Give one text'],
  [{ texts: { en: { 'mail.code.code': 'Hello' } } }, 'Keep {code}'],
  [{ brand: { logo: 1 } }, 'signUp.brand.logo: Give the path'],
  [{ trustProxy: true }, 'signUp.trustProxy: Give the number'],
])('%j is refused with its path', (signUp, mistake) => {
  expect(() => read(signUp)).toThrow(mistake);
});
