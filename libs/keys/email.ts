import { ENDS_IN_NUMBER, readDomain } from './domain.ts';
import { withoutAlias } from './email-aliases.ts';
import { accept, refuse, type KeyOptions, type Normalized } from './key.ts';
import { skeletons } from './skeleton.ts';
import { strictEmailForm } from './strict-likeness.ts';
import { INVISIBLE } from './unicode-tables.ts';
import { pattern } from './unicode.ts';

/** What SMTP promises to carry (RFC 5321 section 4.5.3.1). */
const MAX_LOCAL_BYTES = 64;
export const MAX_ADDRESS_BYTES = 254;

const HAS_INVISIBLE = pattern`[${INVISIBLE}]`;
const DOT_ATOM = /^[\w!#$%&'*+/=?^`{|}~\P{ASCII}-]+(?:\.[\w!#$%&'*+/=?^`{|}~\P{ASCII}-]+)*$/u;
/** Some mail software decodes RFC 2047 words inside an address, and then delivers to another mailbox. */
const ENCODED_WORD = /=\?.*\?[bq]\?/;
/** Mailers with an older UTS #46 table would deliver these to another domain: "ẞ" to "ss", not to "ß". */
const NEWLY_MAPPED = /[ẞ\u{1ccd6}-\u{1ccf9}\u{2f868}\u{2f874}\u{2f91f}\u{2f95f}\u{2f9bf}]/gu;

export function emailKey(value: string, { likeness, plusTags }: KeyOptions = {}): Normalized<string> {
  if (HAS_INVISIBLE.test(value)) return refuse('Remove spaces and invisible characters from the address.');
  const [typedLocal, typedDomain, ...rest] = value.split('@');
  if (!typedLocal || !typedDomain || rest.length > 0) {
    return refuse('Enter one email address, such as name@example.com.');
  }

  // Mail goes to the typed form, where NFC could hide a delimiter: "<" and U+0338 compose to "≮".
  const local = typedLocal.normalize('NFC').toLowerCase().normalize('NFC');
  if (!DOT_ATOM.test(typedLocal) || !DOT_ATOM.test(local) || ENCODED_WORD.test(local)) {
    return refuse('Check the part before the @: remove quotes, brackets, separators and stray dots.');
  }
  if (Buffer.byteLength(local) > MAX_LOCAL_BYTES) {
    return refuse(`Use an address with at most ${MAX_LOCAL_BYTES} bytes before the @.`);
  }

  const domain = readDomain(typedDomain);
  if (!domain?.ascii.includes('.') || ENDS_IN_NUMBER.test(domain.ascii)) {
    return refuse('Check the part after the @: it must be a domain name, such as example.com.');
  }

  const normalized = `${local}@${domain.ascii}`;
  if (Buffer.byteLength(normalized) > MAX_ADDRESS_BYTES) {
    return refuse(`Use an address of at most ${MAX_ADDRESS_BYTES} bytes.`);
  }
  const recipient = `${typedLocal}@${typedDomain.replace(NEWLY_MAPPED, (c) => c.normalize('NFKC').toLowerCase())}`;
  const mailbox = (name: string) => withoutAlias(name, domain.unicode, plusTags === 'everywhere');
  const forms = skeletons(
    value,
    `${typedLocal}@${domain.unicode}`,
    `${local}@${domain.unicode}`,
    mailbox(local),
  );
  if (likeness === 'strict') forms.push(strictEmailForm(mailbox(local.normalize('NFKC').toLowerCase())));
  return accept(recipient, normalized, forms);
}
