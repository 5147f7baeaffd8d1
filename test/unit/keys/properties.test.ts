import fc from 'fast-check';
import addressparser from 'nodemailer/lib/addressparser';
import { internationalDomain, plainDomain } from '../../../libs/keys/domain.ts';
import { normalize, SIMPLE_KINDS, usernameVariants } from '../../../libs/keys/index.ts';
import { internationalNameKey, nameKey } from '../../../libs/keys/name.ts';
import { internationalUsernameKey, usernameKey } from '../../../libs/keys/username.ts';

const RUNS = { seed: 8265, numRuns: 1500 };

const textOf = (units, maxLength = 8) =>
  fc.string({ unit: fc.constantFrom(...units), minLength: 1, maxLength, size: 'max' });

/** Characters that change under case mapping or normalization, or change their neighbours. */
const LETTERS = [...'aIJjßẞİıſΣςǰᾳΐꭰＡｶﾞ가7._-', ...'\u212a\u0301\u030c\u0323\u0345'];
const OTHERS = [...' ¨™ﷺ❤👩·<,;"+', ...'\u00a0\u200c\u200d\ufe0f\u094d\u0338\u037e\u1100\u1161\0\ud800'];
const text = fc.oneof(
  textOf(LETTERS),
  textOf([...LETTERS, ...OTHERS], 5),
  textOf([...'שלي٣۳7_', '\u05b8'], 5),
  fc.string({ unit: 'grapheme', maxLength: 3 }),
  fc.string(),
);

const domain = fc.oneof(
  fc.domain(),
  fc.constantFrom('GMAIL.com', 'münchen.example'),
  text.map((label) => `${label}.org`),
);
const INPUTS = {
  email: fc.tuple(text, domain).map((parts) => parts.join('@')),
  username: text,
  phone: fc
    .tuple(fc.constantFrom('+49', '+54', '+55', '(+39)', '＋44', '0', '00'), fc.stringMatching(/^\d{9,11}$/))
    .map((parts) => parts.join(' ')),
  name: text,
  domain: fc.oneof(
    domain,
    domain.map((name) => `${name}.`),
  ),
  exact: text,
};

/** Checks the keys of accepted inputs. Refused ones do not count as runs. */
function forEveryKey(rules, check) {
  const property = fc.property(INPUTS[rules.kind], (input) => {
    const outcome = normalize(rules, input);
    fc.pre(outcome.ok);
    check(outcome.key);
  });
  fc.assert(property, RUNS);
}

test.each(SIMPLE_KINDS)('%s keys are idempotent, storable, and equal for equivalent spellings', (kind) => {
  const rules = { kind, region: 'DE' };
  forEveryKey(rules, ({ value, normalized }) => {
    for (const spelling of [value, normalized, normalized.normalize('NFD')]) {
      expect(normalize(rules, spelling).key?.normalized).toBe(normalized);
    }
    expect(`${value} ${normalized}`).not.toMatch(/\0|\p{Surrogate}/u);
  });
});

test('nothing makes a normalizer throw', () => {
  const composite = { kind: 'composite', parts: { a: 'email', b: 'name' } };
  const rules = fc.constantFrom(composite, ...SIMPLE_KINDS.map((kind) => ({ kind })));
  const anything = fc.anything({
    withBigInt: true,
    withNullPrototype: true,
    stringUnit: 'binary',
    maxDepth: 1,
  });
  const input = fc.oneof(anything, ...Object.values(INPUTS), fc.record({ a: INPUTS.email, b: anything }));
  const property = fc.property(rules, input, (rules, input) => {
    const outcome = normalize(rules, input);
    expect(outcome.ok ? outcome.key.normalized : outcome.message).not.toHaveLength(0);
  });
  fc.assert(property, { ...RUNS, numRuns: 5000 });
});

test('different tuples never share a composite key', () => {
  const rules = { kind: 'composite', parts: { a: 'exact', b: 'exact' } };
  const property = fc.property(textOf(['x', '"', ',', '","', '\\', ':', '|', ']']), (whole) => {
    // Leaving out each stretch of one text gives the tuples that a naive separator would confuse.
    const tuples = new Set();
    const keys = new Set();
    for (let end = 1; end < whole.length; end++) {
      for (let start = end; start < whole.length; start++) {
        const [a, b] = [whole.slice(0, end), whole.slice(start)];
        tuples.add(`${a}\n${b}`);
        keys.add(normalize(rules, { a, b }).key.normalized);
      }
    }
    expect(keys.size).toBe(tuples.size);
  });
  fc.assert(property, { ...RUNS, numRuns: 300 });
});

test('a mail library reads an accepted address as that one recipient', () => {
  forEveryKey({ kind: 'email' }, ({ value }) => {
    expect(addressparser(value).map(({ address }) => address)).toEqual([value]);
  });
});

test('every username has enough valid variants', () => {
  forEveryKey({ kind: 'username' }, (key) => {
    const variants = usernameVariants(key, () => 0.5);
    expect(variants.filter((variant) => usernameKey(variant).ok).length).toBeGreaterThanOrEqual(10);
  });
});

describe('the ASCII fast path agrees with the full rules', () => {
  const ascii = fc.oneof(
    textOf([...'aZI019m._-'], 70),
    fc.string({ minLength: 1, maxLength: 210, size: 'max' }),
  );
  const trimmed = ascii.map((value) => value.trim()).filter(Boolean);

  test.each([
    ['usernames', usernameKey, internationalUsernameKey],
    ['names', nameKey, internationalNameKey],
  ])('for %s', (_, fast, full) => {
    fc.assert(
      fc.property(trimmed, (value) => expect(fast(value)).toEqual(full(value))),
      RUNS,
    );
  });

  test('for domains', () => {
    const pieces = ['a', 'Z', '0', '-', '.', '_', 'xn--', '.org', 'b'.repeat(61), `${'c'.repeat(62)}.`];
    const property = fc.property(textOf(pieces, 10), (typed) => {
      const fast = plainDomain(typed);
      fc.pre(fast !== undefined);
      expect(fast).toEqual(internationalDomain(typed));
    });
    fc.assert(property, RUNS);
  });
});
