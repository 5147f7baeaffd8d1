import tr46 from 'tr46';
import { accept, refuse, type KeyOptions, type Normalized } from './key.ts';
import { skeletons } from './skeleton.ts';
import { strictEmailForm } from './strict-likeness.ts';

/** What DNS can carry, counted in Punycode. */
export const MAX_DOMAIN_CHARACTERS = 253;

const UTS46 = {
  checkBidi: true,
  checkHyphens: true,
  checkJoiners: true,
  useSTD3ASCIIRules: true,
  verifyDNSLength: true,
};

const DOMAIN_CHARACTERS = /^[a-zA-Z\d.\P{ASCII}-]+$/u;
/** Labels that UTS #46 only lower-cases. A double hyphen may be Punycode, so it takes the long way. */
const PLAIN_DOMAIN = /^(?!.*--)(?=.{1,253}$)(?:[a-z\d](?:[a-z\d-]{0,61}[a-z\d])?(?:\.(?!$)|$))+$/i;

/** Resolvers read a name that ends in a number as an IPv4 address. */
export const ENDS_IN_NUMBER = /(?:^|\.)(?:\d+|0x[\da-f]*)$/;
/** UTS #46 takes each of these for a dot. */
export const FINAL_DOT = /[.。．｡]$/;

interface Domain {
  ascii: string;
  unicode: string;
}

export function internationalDomain(typed: string): Domain | undefined {
  const ascii = DOMAIN_CHARACTERS.test(typed) ? tr46.toASCII(typed, UTS46) : null;
  return ascii === null ? undefined : { ascii, unicode: tr46.toUnicode(ascii, UTS46).domain };
}

export function plainDomain(typed: string): Domain | undefined {
  const ascii = typed.toLowerCase();
  return PLAIN_DOMAIN.test(typed) ? { ascii, unicode: ascii } : undefined;
}

export const readDomain = (typed: string): Domain | undefined =>
  plainDomain(typed) ?? internationalDomain(typed);

/** The key is the name as DNS and certificates spell it. Its likeness is that of the name as people see it. */
export function domainKey(value: string, { likeness }: KeyOptions = {}): Normalized<string> {
  const typed = value.replace(FINAL_DOT, '');
  const domain = readDomain(typed);
  if (!domain)
    return refuse('Enter a domain name, such as shop.example.com. Remove any https://, port or path.');
  if (ENDS_IN_NUMBER.test(domain.ascii)) return refuse('Use a domain name, not an IP address.');

  const forms = skeletons(typed, domain.unicode);
  if (likeness === 'strict') forms.push(strictEmailForm(domain.unicode));
  return accept(value, domain.ascii, forms);
}
