import { keyTypes } from '../../../libs/config/key-type.ts';
import { readBack } from '../../../libs/provisioners/read-back.ts';

const types = keyTypes.parse({
  username: { kind: 'username' },
  email: { kind: 'email' },
  phone: { kind: 'phone' },
});
const USUAL = { login: ['keys.username', 'keys.email'], mail: ['keys.email'] };
const [A, B] = ['a@example.com', 'b@example.com'];

test.each([
  [USUAL, { login: 'mira', mail: A }, { keys: { username: 'mira', email: A }, verified: ['email'] }],
  [USUAL, { login: 'mira' }, { keys: { username: 'mira', email: null }, verified: [] }],
  [USUAL, { login: B, mail: A }, { keys: { username: null, email: A }, verified: ['email'] }],
  [USUAL, { login: 'two words' }, { keys: { username: 'two words', email: null }, verified: [] }],
  // The proof is of the other address.
  [
    { login: ['keys.email'], mail: ['keys.email'] },
    { login: B, mail: A },
    { keys: { email: B }, verified: [] },
  ],
  [
    { login: ['keys.email'], mail: ['keys.email'] },
    { login: 'mira', mail: A },
    { keys: { email: A }, verified: ['email'] },
  ],
  [
    {
      tel: ['keys.phone.normalized'],
      sure: ['keys.phone.verified'],
      own: ['id'],
      a: ['data.name.first'],
      b: ['data.name.last'],
    },
    { tel: '+12025550101', sure: 'true', own: 'u1', a: 'Mira' },
    {
      accountId: 'u1',
      keys: { phone: '+12025550101' },
      verified: ['phone'],
      data: { name: { first: 'Mira', last: null } },
    },
  ],
  [{ shown: ['data.nick', 'data.first'] }, { shown: 'Mira' }, { keys: {}, verified: [] }],
])('through %j, %j is read back', (map, user, expected) => {
  expect(readBack(map, types, (attribute) => user[attribute], 'mail')).toEqual(expected);
});
