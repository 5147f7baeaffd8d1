import type { KeyOptions, SimpleKind } from './key.ts';
import { normalize } from './normalize.ts';
import { phonePrefix } from './phone.ts';
import { fold } from './unicode.ts';

const lowerCase = (text: string) => text.normalize('NFC').toLowerCase().normalize('NFC');

/** For the start of a value that is no valid key by itself, such as `Mira@exa`. */
const PARTIAL: Record<SimpleKind, (text: string, options: KeyOptions) => string | undefined> = {
  email: lowerCase,
  username: fold,
  phone: phonePrefix,
  name: fold,
  domain: lowerCase,
  exact: (text) => text.normalize('NFC'),
};

/** A key drops these at its end, but the prefix `shop.` should not find `shopping.example`. */
const SEPARATORS: Partial<Record<SimpleKind, string>> = { domain: '.', name: ' ' };

/** How a key begins if its value begins with `typed`, in any spelling. */
export function normalizePrefix(rules: KeyOptions & { kind: SimpleKind }, typed: string): string {
  const whole = normalize(rules, typed);
  if (!whole.ok) return PARTIAL[rules.kind](typed.trim() || typed, rules) ?? typed;
  const separator = SEPARATORS[rules.kind];
  return whole.key.normalized + (separator && typed.endsWith(separator) ? separator : '');
}
