import { spellingsOf } from './spellings.ts';

const { key, refusal, relation } = spellingsOf({ kind: 'domain' });

test.each([
  ['shop.example.com', ['Shop.Example.com', 'shop.example.com.', ' ｓｈｏｐ。example。com。']],
  ['xn--bcher-kva.example', ['Bücher.example', 'bu\u0308cher.example.', 'XN--BCHER-KVA.example']],
  ['xn--strae-oqa.example', ['straße.example']],
])('%s is one key in every spelling', (normalized, spellings) => {
  for (const spelling of spellings) expect(key(spelling).normalized).toBe(normalized);
});

test.each([
  ['paypal.example', 'paypa1.example', 'similar'],
  ['paypal.example', 'paypaI.example', 'similar'],
  ['apple.example', 'xn--pple-43d.example', 'similar'],
  ['shop.example', 'www.shop.example', 'different'],
  ['café.example', 'cafe.example', 'different'],
])('%s and %s are %s', (a, b, expected) => {
  expect(relation(a, b)).toBe(expected);
});

test('strict likeness looks past accents', () => {
  const strict = spellingsOf({ kind: 'domain', likeness: 'strict' });
  expect(strict.relation('café.example', 'cafe.example')).toBe('similar');
});

test.each([
  ...['https://a.example', 'a.example:443', 'a.example/shop', '*.a.example', 'me@a.example', '[::1]'],
  ...[
    '.',
    'a.example..',
    '.a.example',
    '-a.example',
    'a_b.example',
    'xn--a.example',
    `${'a'.repeat(64)}.example`,
  ],
])('%s is no host name', (typed) => {
  expect(refusal(typed)).toMatch(/Enter a domain name/);
});

test.each(['192.0.2.1', '192.0.2.1.', '0x7f000001', '１９２.０.２.１'])('%s is an IP address', (typed) => {
  expect(refusal(typed)).toMatch(/not an IP address/);
});
