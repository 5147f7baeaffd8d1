import { isRegion } from '../../../libs/keys/index.ts';
import { spellingsOf } from './spellings.ts';

const anywhere = spellingsOf({ kind: 'phone' });
const british = spellingsOf({ kind: 'phone', region: 'GB' });
const french = spellingsOf({ kind: 'phone', region: 'FR' });

test.each([
  '+44 161 496 0123',
  '(+44) 161-496-0123',
  '+44 (0)161 496 0123',
  '＋４４ １６１ ４９６ ０１２３',
  '\u202a+44\u00a0161\u2011496\u20110123\u202c',
  '+٤٤١٦١٤٩٦٠١٢٣',
])('reads %s the same in any region', (typed) => {
  for (const { key } of [anywhere, british, french]) {
    expect(key(typed)).toEqual({ value: typed, normalized: '+441614960123', likeness: [] });
  }
});

test('reads a national number only in a region', () => {
  expect(british.key('0161 496 0123').normalized).toBe('+441614960123');
  expect(french.key('00 44 161 496 0123').normalized).toBe('+441614960123');
  expect(anywhere.refusal('0161 496 0123')).toMatch(/country code/);
});

test.each([' ext. 5', 'x5', ';ext=5', '#5', ',5', '~5', ' (home)'])(
  'refuses a number followed by "%s"',
  (rest) => {
    expect(anywhere.refusal(`+441614960123${rest}`)).toMatch(/no extension/);
  },
);

test.each(['999', '+44 161 496', '+44 161 496 01234', '+0 161 496 0123'])('refuses %s', (typed) => {
  expect(british.refusal(typed)).toMatch(/not a valid phone number/);
});

test('knows regions by their ISO codes', () => {
  expect(['GB', 'US', 'gb', 'UK', '001', '', 'constructor'].filter(isRegion)).toEqual(['GB', 'US']);
});
