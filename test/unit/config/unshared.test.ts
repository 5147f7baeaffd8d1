import { findUnshared, keyTypes } from '../../../libs/config/key-type.ts';

const [username, exact] = [{ kind: 'username' }, { kind: 'exact' }];

test.each([
  ['two types of one kind', { username, org: username }, [['org', 'username']]],
  ['types that share a set', { username, org: { sharesWith: 'username' } }, []],
  ['types that are meant to be apart', { username, org: { ...username, sharesWith: null } }, []],
  ['exact types', { badge: exact, ticket: exact }, []],
])('which types get a warning that they could share a set: %s', (_, keys, expected) => {
  expect(findUnshared(keyTypes.parse(keys))).toEqual(expected);
});
