import { findObstacle } from '../../libs/model/claim.ts';

const wanted = {
  set: 'username',
  type: 'username',
  scope: '',
  key: 'mira',
  value: 'Mira',
  likeness: ['1'],
  refuseSimilar: true,
};
const NOBODY = {
  state: null,
  accountId: null,
  reservationId: null,
  likeness: [],
  operationId: null,
  wantedLikeness: [],
};

const on = (key) => (fields) => ({ set: 'username', scope: '', key, ...NOBODY, ...fields });
const [same, alike] = [on('mira'), on('rnira')];
const owned = (accountId = 'other') => ({ state: 'owned', accountId, likeness: ['1'] });
const retained = (accountId = 'other') => ({ ...owned(accountId), state: 'retained' });
const reserved = (reservationId = 'other') => ({ state: 'reserved', reservationId, likeness: ['1'] });
const beingTaken = (operationId = 'other') => ({ operationId, wantedLikeness: ['1'] });

const me = { accountId: 'mine', reservationId: 'mine', operationId: 'mine' };

test.each([
  ['no claim', [], undefined],
  ["another's key", [same(owned())], 'taken'],
  ["another's retention", [same(retained())], 'retained'],
  ["another's reservation", [same(reserved())], 'pending'],
  ['another operation', [same(beingTaken())], 'busy'],
  ['a hold that has expired', [same({ ...retained(), state: null })], undefined],
  ["one's own key", [same(owned('mine'))], undefined],
  ["one's own retention", [same(retained('mine'))], undefined],
  ["one's own reservation", [same(reserved('mine'))], undefined],
  ["one's own operation", [same(beingTaken('mine'))], undefined],
  [
    "one's own retention, which another operation is taking",
    [same({ ...retained('mine'), ...beingTaken() })],
    'busy',
  ],
  [
    'the key in another set or scope',
    [same({ ...owned(), set: 'nick' }), same({ ...owned(), scope: 'a' })],
    undefined,
  ],

  ["another's look-alike", [alike(owned())], 'similar'],
  ['a retained look-alike', [alike(retained())], 'similar'],
  ['a reserved look-alike', [alike(reserved())], 'pending'],
  ['a look-alike that is being taken', [alike(beingTaken())], 'busy'],
  ['a look-alike whose hold has expired', [alike({ ...retained(), state: null })], undefined],
  ["one's own look-alike", [alike(owned('mine'))], undefined],
  [
    "a look-alike in one's own reservation, which would go on holding it",
    [alike(reserved('mine'))],
    'pending',
  ],
  ['a key that looks different', [alike({ ...owned(), likeness: ['2'] })], undefined],
  ["a look-alike that coexists with one's own key already", [same(owned('mine')), alike(owned())], undefined],
  [
    'a look-alike of only the new spelling',
    [same({ ...owned('mine'), likeness: ['2'] }), alike(owned())],
    'similar',
  ],

  [
    'an owner, a look-alike and an operation',
    [alike(owned()), same({ ...owned(), ...beingTaken() })],
    'taken',
  ],
  ['a retention and a look-alike', [alike(owned()), same(retained())], 'retained'],
  ['a look-alike and an operation', [same(beingTaken()), alike(owned())], 'similar'],
  ['a reservation that an operation is using', [same({ ...reserved(), ...beingTaken() })], 'busy'],
])('against %s', (_, claims, obstacle) => {
  expect(findObstacle(wanted, claims, me)).toBe(obstacle);
});

test('a stranger, who has no ids, is not taken for the holder of a claim that lacks one', () => {
  expect(findObstacle(wanted, [same(owned())], {})).toBe('taken');
  expect(findObstacle(wanted, [same(reserved())], {})).toBe('pending');
  expect(findObstacle(wanted, [alike(reserved())], {})).toBe('pending');
});

test('look-alikes are no obstacle to a type that lets them in', () => {
  expect(
    findObstacle({ ...wanted, refuseSimilar: false }, [alike(owned()), alike(beingTaken())], me),
  ).toBeUndefined();
});

test.each([
  [['retained'], [same(retained())], undefined],
  [['retained'], [same(retained()), alike(owned())], 'similar'],
  [['similar'], [same(retained()), alike(owned())], 'retained'],
  [['retained', 'similar'], [same({ ...retained(), ...beingTaken() }), alike(owned())], 'busy'],
  [['retained', 'similar'], [same(owned())], 'taken'],
  [['retained', 'similar'], [same(reserved())], 'pending'],
])('the override %j sets aside only what it names (%#)', (override, claims, obstacle) => {
  expect(findObstacle(wanted, claims, { override })).toBe(obstacle);
});
