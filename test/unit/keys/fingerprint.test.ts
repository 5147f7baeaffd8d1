import { createHash } from 'node:crypto';
import { fingerprint, normalize } from '../../../libs/keys/index.ts';

const person = { kind: 'composite', parts: { name: 'name', born: 'exact' } };

/** Every seventh character of the alphabets and symbols, so that a change of tables shows too. */
const SWEEP = Array.from({ length: 1800 }, (_, i) => String.fromCodePoint(33 + i * 7));

// If a key or digest here changes, stored keys are stale: raise the kind's version in fingerprint.ts.
// Only a change that accepts more, and leaves every key as it was, may pin a new digest without that.
test.each([
  [
    { kind: 'email' },
    (c) => `Mi.Ra${c}+x@GoogleMail.com`,
    'mi.raë+x@googlemail.com',
    '250425496dd186ca 1b4c56a3e10ba3ef',
  ],
  [{ kind: 'username' }, (c) => `Weiß${c}`, 'weissë', 'a9cbb78056969de6 c331dc2fa20efcbf'],
  [{ kind: 'name' }, (c) => `Owl™  ${c}`, 'owltm ë', '89fa17b20674dc4d 35b3d6bd5118660c'],
  [
    { kind: 'domain' },
    (c) => `Shop${c}.Example.`,
    'xn--shop-opa.example',
    '07f1a2911535edea 8c54ec60dd6febda',
  ],
  [{ kind: 'exact' }, (c) => `Sku ${c}`, 'Sku Ë', '68a25bceb4217b06 7cdd4f85fbb3b473'],
  [person, (c) => ({ name: c, born: '1990' }), '["1990","ë"]', '51fac2adfa5eded9 c413daf12b63f03c'],
])('the keys of %j are pinned to its fingerprint', (rules, spell, normalized, pinned) => {
  const keys = SWEEP.map((character) => normalize(rules, spell(character)).key);
  const digest = createHash('sha256').update(JSON.stringify(keys)).digest('hex').slice(0, 16);
  expect(normalize(rules, spell('Ë')).key.normalized).toBe(normalized);
  expect(`${fingerprint(rules)} ${digest}`).toBe(pinned);
});

test('the keys of phones are pinned to their fingerprint', () => {
  const rules = { kind: 'phone', region: 'GB' };
  expect(`${fingerprint(rules)} ${normalize(rules, '0161 496 0123').key.normalized}`).toBe(
    '98f6920531a92570 +441614960123',
  );
});

test('changes with whatever shapes a key', () => {
  const rules = [
    { kind: 'name' },
    { kind: 'phone' },
    { kind: 'phone', region: 'GB' },
    { kind: 'phone', region: 'FR' },
    { kind: 'composite', parts: { a: 'name' } },
    { kind: 'composite', parts: { b: 'name' } },
    { kind: 'composite', parts: { a: 'phone' } },
    { kind: 'composite', parts: { a: 'phone' }, region: 'GB' },
  ];
  expect(new Set(rules.map(fingerprint)).size).toBe(rules.length);
});

test('ignores the order of parts, an unused region and other settings', () => {
  const same = { kind: 'composite', parts: { born: 'exact', name: 'name' }, region: 'GB', retain: '7d' };
  expect(fingerprint(same)).toBe(fingerprint(person));
});
