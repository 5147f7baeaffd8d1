import { openScim } from '../../../libs/provisioners/scim.ts';
import { accountOf, keysOf, openEntry, updateCall } from '../../support/calls.ts';
import { startHttpProxy } from '../../support/http-proxy.ts';

const handle = () => undefined;
const update = updateCall(accountOf(keysOf('mira')), keysOf('noor'));

test('a token function that hangs ends with the call', async () => {
  const settings = { url: 'http://127.0.0.1', token: () => new Promise(() => undefined), attributes: {} };
  await expect(openScim({ name: 'it' }, settings).checkSetUp(AbortSignal.timeout(10))).rejects.toThrow(
    'got no token',
  );
});

test('a function and an endpoint can say that the user is missing', async () => {
  const server = await startHttpProxy();
  server.handle = () => ({ status: 200, body: '{"missing": true}' });
  const entries = [
    { handle: () => ({ missing: true }) },
    { url: server.url, secret: `whsec_${'A'.repeat(32)}` },
  ];
  const answers = await Promise.all(entries.map((entry) => openEntry(entry).send(update))).finally(
    server.close,
  );
  expect(answers).toEqual(entries.map(() => ({ kind: 'done', missing: true })));
});

test("an entry's list and find may return rows as a database gives them", async () => {
  const row = {
    ref: 7,
    accountId: null,
    keys: { email: 'a@example.com', username: null, phone: undefined },
    suspended: null,
  };
  const entry = openEntry({
    handle,
    list: ({ after }) => (after ? { items: [] } : { items: [row], next: 7 }),
    find: ({ ref }) => (ref === '7' ? row : null),
  });
  const user = { ref: '7', keys: { email: 'a@example.com', username: null } };
  expect([await entry.list(), await entry.list('7')]).toEqual([
    { items: [user], next: '7' },
    { items: [], next: null },
  ]);
  expect([await entry.find('7'), await entry.find('8')]).toEqual([user, undefined]);
});

const SECRET = 'mira@example.com';
test.each([
  [undefined, 'the result must be an object'],
  [[{ ref: '1', keys: {} }], 'the result must be an object'],
  [{ items: [], nextPage: '2' }, 'no other fields than items and next'],
  [{ items: null }, 'items must be a list'],
  [{ items: [], next: 'here' }, 'it would never end'],
  [{ items: [{ keys: {} }] }, 'items.0.ref must be text'],
  [{ items: [{ ref: '1' }] }, 'items.0.keys must be an object'],
  [{ items: [{ ref: '1', keys: { [SECRET]: 'x' } }] }, 'items.0.keys may have only the key types'],
  [{ items: [{ ref: '1', keys: { [SECRET]: 5 } }] }, 'items.0.keys must have text'],
  [{ items: [{ ref: '1', keys: {}, [SECRET]: 1 }] }, 'items.0 must be an object with no other fields'],
  [{ items: [{ ref: '1', keys: {}, verified: [SECRET] }] }, 'items.0.verified.0 must be a key type'],
  [{ items: [{ ref: '1', keys: {}, suspended: SECRET }] }, 'items.0.suspended must be true or false'],
])('the page %j is an error that quotes no value', async (page, expected) => {
  const { message } = await openEntry({ handle, list: () => page })
    .list('here')
    .catch((error) => error);
  expect(message).toContain(expected);
  expect(message).not.toContain(SECRET);
});

test('a find that throws is an error that quotes no value', async () => {
  const find = () => Promise.reject(new Error(SECRET));
  const { message } = await openEntry({ handle, find })
    .find('1')
    .catch((error) => error);
  expect([message.includes('failed in "find"'), message.includes(SECRET)]).toEqual([true, false]);
});
