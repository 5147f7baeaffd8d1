import { AsYouType, isSupportedCountry, parsePhoneNumberFromString } from 'libphonenumber-js/max';
import { accept, refuse, type KeyOptions, type Normalized } from './key.ts';
import { strictPhoneForm } from './strict-likeness.ts';

/** Digits and their usual separators. Whatever could start an extension is left out. */
const DIALLED = /^\+?[\d\u0660-\u0669\u06f0-\u06f9 ()[\]./\u2010-\u2015\u2212\u30fc-]+$/;

/** Whether `code` can be a `region`: an ISO 3166 code, in capitals, that has a numbering plan. */
export function isRegion(code: string): boolean {
  return isSupportedCountry(code);
}

function toE164(text: string, region?: string): string | undefined {
  const defaultCountry = region !== undefined && isSupportedCountry(region) ? region : undefined;
  const phone = parsePhoneNumberFromString(text, { defaultCountry, extract: false });
  return phone?.isValid() && !phone.ext ? phone.number : undefined;
}

export function phoneKey(value: string, { region, likeness }: KeyOptions = {}): Normalized<string> {
  // The parser would drop a full-width plus, and refuses a plus inside brackets: "(+44) 20 …".
  const text = value
    .normalize('NFKC')
    .replace(/\p{Cf}/gu, '')
    .trim()
    .replace(/^\( *\+/, '+(');
  if (!DIALLED.test(text))
    return refuse('Enter one phone number in digits, with no extension or other text.');
  if (region === undefined && !text.startsWith('+')) {
    return refuse('Start the number with + and its country code.');
  }

  // Each parse may strip a national prefix, so a result counts only if it reads back as itself.
  const normalized = toE164(text, region);
  if (normalized === undefined || (normalized !== text && toE164(normalized) !== normalized)) {
    return refuse('Check the digits and the country code: this is not a valid phone number.');
  }
  return accept(value, normalized, likeness === 'strict' ? [strictPhoneForm(normalized)] : []);
}

/** The start of the key of any number that begins with these digits. */
export function phonePrefix(text: string, { region }: KeyOptions): string | undefined {
  const typing = new AsYouType(region !== undefined && isSupportedCountry(region) ? region : undefined);
  typing.input(text.normalize('NFKC').replace(/[^+\p{Nd}]/gu, ''));
  return typing.getNumberValue();
}
