import tr46 from 'tr46';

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
