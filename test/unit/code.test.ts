import { readCode } from '../../libs/registry/code.ts';

test.each([
  '012789',
  ' 012 789 ',
  '012‑789',
  '٠١٢٧٨٩',
  '۰۱۲۷۸۹',
  '०१२७८९',
  '０１２７８９',
  '\u200f012\u200e789\u202c',
  'Your code is 012789.',
  'コードは012789です',
  'Your code is 012789\n\nIt expires in 15 minutes. https://example.com/sign-up#123456ab-1234-4234-8234-ab1234567890',
])('%j is the code', (typed) => expect(readCode(typed)).toBe('012789'));

test.each(['', '01278', '0127890', 'a012789', '012789 or 111111'])('%j is no one code', (typed) =>
  expect(readCode(typed)).toBeUndefined(),
);

test('the digits of every numbering system are read', () => {
  const written = Intl.supportedValuesOf('numberingSystem')
    .map((numberingSystem) => (905_314).toLocaleString('en', { numberingSystem, useGrouping: false }))
    .filter((text) => /^\p{Nd}+$/u.test(text));
  expect(written.length).toBeGreaterThan(50);
  expect(new Set(written.map(readCode))).toEqual(new Set(['905314']));
});
