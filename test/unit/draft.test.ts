import { keyTypes } from '../../libs/config/key-type.ts';
import { flattenKeys } from '../../libs/model/account-keys.ts';
import { readDraft } from '../../libs/registry/draft.ts';

const types = keyTypes.parse({
  email: { kind: 'email', upTo: 2 },
  username: { kind: 'username' },
  org: { sharesWith: 'username' },
  seat: { kind: 'exact', scoped: true },
});
const [A, B, C] = ['a', 'b', 'c'].map((name) => `${name}@example.org`);

/** The keys as they would be, with a tick on a verified one, then the keys to take, and the errors. */
function read(draft) {
  const { keys, wanted, errors } = readDraft(types, draft);
  return {
    keys: flattenKeys(keys)
      .map(({ value, verified }) => value + (verified ? '✓' : ''))
      .sort(),
    primary: keys.email?.value,
    wanted: wanted.map(({ scope, key }) => (scope ? `${scope}/${key}` : key)),
    errors: errors.map(({ field, code }) => `${field} ${code}`),
  };
}

const previous = readDraft(types, {
  keys: { email: [A, B], username: 'Mira', seat: '7' },
  scope: 'hall',
  verified: ['email'],
});
const change = (keys, rest?) => read({ keys, previous, ...rest });

describe('a create', () => {
  test('takes its keys in one order, however they were given: public sets first, then by key', () => {
    expect(read({ keys: { email: [B, A], username: 'Zed', org: 'Acme' } })).toMatchObject({
      primary: B,
      wanted: ['acme', 'zed', A, B],
      errors: [],
    });
  });

  test.each([
    [{ keys: {} }, ['keys invalid']],
    [{ keys: { email: 'nobody' } }, ['keys.email invalid']],
    [{ keys: { email: [A, B, C] } }, ['keys.email invalid']],
    [{ keys: { email: [A, A.toUpperCase()] } }, ['keys.email invalid']],
    [{ keys: { username: 'acme', org: 'ACME' } }, ['keys.username invalid']],
    [{ keys: { seat: '7' } }, ['keys.seat scope_required']],
    [{ keys: { fax: '7', email: 'nobody' } }, ['keys.fax unknown_type', 'keys.email invalid']],
    [{ keys: { email: A }, verified: ['username'] }, ['verified invalid']],
  ])('of %j is refused', (draft, errors) => {
    expect(read(draft).errors).toEqual(errors);
  });
});

describe('a change', () => {
  test('takes nothing for a key that it repeats, reorders or removes', () => {
    expect(change({ username: 'Mira', email: [B, A], seat: null })).toEqual({
      keys: ['Mira', `${A}✓`, `${B}✓`],
      primary: B,
      wanted: [],
      errors: [],
    });
  });

  test('takes a key again to respell it, which leaves it verified', () => {
    expect(change({ email: 'A@example.org' })).toMatchObject({
      keys: ['7', 'A@example.org✓', 'Mira', `${B}✓`],
      wanted: [A],
    });
  });

  test('replaces the primary with one value, and all with a list', () => {
    expect(change({ email: C })).toMatchObject({ keys: ['7', 'Mira', `${B}✓`, C], primary: C, wanted: [C] });
    expect(change({ email: [C] }).keys).toEqual(['7', 'Mira', C]);
  });

  test('leaves a further address in its place when a code proves it', () => {
    const proof = { verificationId: '1', type: 'email' };
    const unproven = readDraft(types, { keys: { email: [A, B] } });
    expect(change({ email: B }, { previous: unproven, proof })).toMatchObject({
      keys: [A, `${B}✓`],
      primary: A,
      wanted: [B],
    });
  });

  test('takes the scoped keys for a move, and every key for a restore', () => {
    expect(change({}, { scope: 'yard' }).wanted).toEqual(['yard/7']);
    expect(change({}, { scope: 'hall' }).wanted).toEqual([]);
    expect(change({}, { restores: true }).wanted).toEqual(['mira', A, B, 'hall/7']);
  });

  test('lets an account keep more keys than its type now allows, but gain none', () => {
    const narrow = keyTypes.parse({ email: { kind: 'email' } });
    const errorsOf = (email) => readDraft(narrow, { keys: { email }, previous }).errors;
    expect(errorsOf([A, C])).toEqual([]);
    expect(errorsOf([A, B, C])).toMatchObject([{ field: 'keys.email' }]);
  });

  test.each([
    [{ email: null, username: null, seat: null }, {}, ['keys invalid']],
    [{ fax: null }, {}, ['keys.fax unknown_type']],
    [{}, { scope: null }, ['keys.seat scope_required']],
    [{ email: null }, { verified: ['email'] }, ['verified invalid']],
  ])('of %j with %j is refused', (keys, rest, errors) => {
    expect(change(keys, rest).errors).toEqual(errors);
  });
});
