import { configSchema } from '../../../libs/config/config.ts';

const scim = { url: 'https://scim.example.com/v2', token: 'token' };
const mistakesOf = (attributes, keys) =>
  (configSchema.safeParse({ keys, provision: [{ scim: { ...scim, attributes } }] }).error?.issues ?? []).map(
    ({ path, message }) => `${path.slice(3).join('.')}: ${message}`,
  );

test('the default attributes need a username or an email', () => {
  expect(mistakesOf(undefined, { email: { kind: 'email' } })).toEqual([]);
  expect(mistakesOf(undefined, { username: { kind: 'username' } })).toEqual([]);
  expect(mistakesOf(undefined, { handle: { kind: 'username' } })).toEqual([
    expect.stringContaining('attributes.userName'),
  ]);
});

test.each([
  [{ userName: 'keys.handle' }, 'attributes.userName: keys.handle is not a key type'],
  [{ userName: ['keys.username', 'keys.mail'] }, 'keys.mail is not a key type'],
  [{ userName: 'username' }, "Use 'keys.TYPE'"],
  [{ emails: 'keys.email' }, 'Every user needs userName'],
  [{ userName: 'keys.email', externalId: 'id' }, 'attributes.externalId: This attribute cannot be mapped'],
  [{ userName: 'keys.email', 'emails[primary eq true].value': 'keys.email' }, 'The only filter'],
  [{ userName: 'keys.email', 'emails.value': 'keys.email' }, 'Use emails, or emails[type eq "work"].value'],
  [{ userName: 'keys.email', groups: 'data.team' }, 'be given groups'],
  [{ userName: 'keys.email', addresses: 'data.city' }, 'one part of one address'],
  [{ userName: 'keys.email', name: 'data.name' }, 'name.givenName'],
])('%j is refused', (attributes, message) => {
  expect(mistakesOf(attributes)).toEqual([expect.stringContaining(message)]);
});
