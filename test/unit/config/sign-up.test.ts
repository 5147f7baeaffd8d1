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
  [{ trustProxy: true }, 'signUp.trustProxy: Give the number'],
])('%j is refused with its path', (signUp, mistake) => {
  expect(() => read(signUp)).toThrow(mistake);
});
