import fc from 'fast-check';
import { nextPage } from '../../../libs/provisioners/paging.ts';

const usersUpTo = (count) => Array.from({ length: count }, (_, index) => ({ id: `user-${index}` }));

async function listAll(slice, between) {
  const ids = [];
  let pages = 0;
  for (let next; next !== null; between?.()) {
    if (++pages > 5000) throw new Error('It does not end');
    const page = await nextPage('It', next, async (...where) => slice(...where));
    ids.push(...page.users.map(({ id }) => id));
    next = page.next;
  }
  return ids;
}

test('nobody who stays is skipped, whatever the size of a page and however many come and go', () => {
  const edit = fc.record({ at: fc.nat(1500), gone: fc.nat(600), come: fc.nat(60) });
  const cases = [
    fc.nat(1500),
    fc.constantFrom(2, 7, 100, 1000),
    fc.boolean(),
    fc.array(edit, { maxLength: 8 }),
  ];
  return fc.assert(
    fc.asyncProperty(...cases, async (size, cap, hasTotal, edits) => {
      const users = usersUpTo(size);
      const pending = [...edits];
      const slice = (offset, count) => ({
        users: users.slice(offset, offset + Math.min(cap, count)),
        total: hasTotal ? users.length : undefined,
      });
      const listed = await listAll(slice, () => {
        const { at = 0, gone = 0, come = 0 } = pending.pop() ?? {};
        users.splice(at, gone, ...usersUpTo(come).map(({ id }) => ({ id: `new-${pending.length}-${id}` })));
      }).then((ids) => new Set(ids));
      expect(users.filter(({ id }) => id.startsWith('user') && !listed.has(id))).toEqual([]);
    }),
    { numRuns: 300 },
  );
});

test('a quiet system is listed with little repetition', async () => {
  const users = usersUpTo(10_000);
  const listed = await listAll((offset, count) => ({ users: users.slice(offset, offset + count) }));
  expect([new Set(listed).size, listed.length < 10_300]).toEqual([10_000, true]);
});

test('a cursor is followed', async () => {
  const slice = (_, __, cursor = '0') => ({
    users: [{ id: cursor }],
    total: 1,
    cursor: { 0: '1', 1: '2' }[cursor],
  });
  expect(await listAll(slice)).toEqual(['0', '1', '2']);
});

test.each([
  ['ignores the offset', () => ({ users: usersUpTo(100), total: 150 }), 'the same users for every page'],
  ['stops early', () => ({ users: [], total: 150 }), 'counts 150 users'],
])('a system that %s gives an error, and no short list', async (_, slice, message) => {
  await expect(listAll(slice)).rejects.toThrow(message);
});
