import { normalize, normalizePrefix } from '../../../libs/keys/index.ts';

test.each([
  [{ kind: 'email' }, 'Mira.K@Example.com', 1],
  [{ kind: 'username' }, 'Weiß_1', 1],
  [{ kind: 'username' }, 'ΟΔΥΣΣΈΑΣ', 1],
  [{ kind: 'name' }, 'Night  Owls™', 1],
  [{ kind: 'domain' }, 'My-Shop.Example.com', 1],
  [{ kind: 'exact' }, 'SKU-1', 1],
  [{ kind: 'phone' }, '+44 (161) 496-0123', 2],
  [{ kind: 'phone', region: 'GB' }, '0161 496 0123', 2],
])('for %j, each beginning of %s begins its key', (rules, typed, shortest) => {
  const { normalized } = normalize(rules, typed).key;
  for (let length = shortest; length <= typed.length; length++) {
    const prefix = normalizePrefix(rules, typed.slice(0, length));
    expect(prefix).toBe(normalized.slice(0, Math.max(1, prefix.length)));
  }
});

test('a separator at the end is part of the prefix', () => {
  expect(normalizePrefix({ kind: 'domain' }, 'Bücher.')).toBe('xn--bcher-kva.');
  expect(normalizePrefix({ kind: 'name' }, 'Night ')).toBe('night ');
});
