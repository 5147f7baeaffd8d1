import { accountOf, createCall, keysOf, openEntry } from '../support/calls.ts';

const errors = [{ field: 'keys.email', code: 'blocked', message: 'Not this one.' }];
const send = (result) => openEntry({ handle: () => result }).send(createCall(accountOf(keysOf('mira'))));

test.each(['refusl', 'refusals', 'refused', 'refuse', 'Refusal', 'refsual', 'rufusal'])(
  'a result with %s fails, and says why',
  (field) => expect(send({ ref: '1', [field]: errors })).rejects.toThrow(`Its result has "${field}"`),
);

test('so does a bare list of errors', () => expect(send(errors)).rejects.toThrow('a bare list'));

test.each([
  [new Error('mira@example.com'), /returned an error. To fail, throw it$/],
  [new Response('', { status: 500 }), 'the status 500'],
  [new Response('', { status: 429 }), 'the status 429'],
])('so does a failure that is returned: %s', (result, cause) => expect(send(result)).rejects.toThrow(cause));

test('a refusal of one error needs no list', async () =>
  expect(await send({ refusal: errors[0] })).toEqual({ kind: 'refused', errors }));

test.each([
  [new Response('', { status: 404 })],
  [false],
  [{ refund: 5, referral: 'x', refs: [] }],
  [{ refused: false }],
  [[{ id: 1 }]],
  [[]],
  ['ok'],
  [null],
])('%j still means done', async (result) => expect(await send(result)).toEqual({ kind: 'done' }));
