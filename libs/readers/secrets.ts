// What looks like a password, a hash, a salt, a token or a seed. The API serves `data`, so none of these belongs there.
import { isDeeperThan, isObject, MAX_DEPTH } from '../model/data.ts';
import { parseJson } from './json-text.ts';
import { asPair, labelsOf, type Entries } from './paths.ts';

/** These may end a longer word, as in `passwordhash`. The short ones may not: basalt is no salt. */
const SECRET_WORD =
  /(?:pass(?:word|wd|wort|phrase|code)|kennwort|wachtwoord|mot de passe|contrase[nñ]a|secret|token|credential|(?:api|private|secret|access|auth|activation|session|signing|encryption|license) ?key|(?:password|passwd|pass|pwd?) ?(?:hash|hasher|digest|salt|history|hint)|(?:recovery|backup|reset|verification|confirmation|activation) ?codes?|security ?(?:stamp|answer)|(?:^| )(?:pass|pwd|pin|hash|salt|seed|[th]?otp|jwt|(?:mfa|2 ?fa|tfa) key))(?:e?s)?/;
/** Words that can follow without changing what the field is, as `changed at` or `count` would. */
const QUALIFIERS =
  / (?:\d+|data|value|new|old|current|key|raw|plain|text|hex|base|b|enc|encrypted|hashed|ciphertext|iv|md|sha|bcrypt|confirmation|ur[il]|profile|initial|temp|temporary|required|optional|mandatory)/;
/** Where a template's note begins or ends, as in `Password (8 or more)` and `Password for the first login`. */
const NOTE_EDGE = /[()[\]{}<>（）,;|\n]|: | [-–—/] | (?:for|if|to|min|max|at least|must|leave)\b/i;
const SECRET_NAME = new RegExp(`${SECRET_WORD.source}(?:${QUALIFIERS.source})*$`);
/** Two letters come up by chance, so they count only in a plain name such as `user_pw`. */
const SHORTEST_NAME = /^(?:\w+_)?pw$/i;

const SECRET_FORMS = [
  // crypt(3), PHC, phpass and Drupal
  /\$(?:2[abxy]?\$\d\d|argon2\w*|scrypt|pbkdf2[\w-]*|bcrypt[\w-]*)\$|^\$(?:[1567y]|apr1)\$\S+\$\S{16}|^\$[PHS]\$\S{30}/,
  // Django, Werkzeug, LDAP and Spring, ASP.NET Identity, MySQL
  /^(?:pbkdf2|scrypt|bcrypt|argon2|sha\d+|md5)[\w:]*\$\S+\$|^\{(?:S?SHA\d*|S?MD5|CRYPT|BCRYPT|PBKDF2[\w-]*|NOOP)\}\S/i,
  /^AQAAAA[\w+/]{60}|^\*[\dA-F]{40}$/,
  // A JSON Web Token, a one-time password's seed, a private key, and tokens that name their issuer
  /(?<![\w-])eyJ[\w-]{8,}\.eyJ[\w-]+\.|otpauth:\/\/|-----BEGIN [A-Z ]*PRIVATE KEY/,
  /^(?:[sr]k_(?:live|test)_|gh[opsur]_|github_pat_|xox[abpr]-|ya29\.|whsec_)[\w.+/=-]{16}/,
  // An Authorization header, and a URL with a password
  /^(?:Bearer (?:[\w.+/=-]{16}|(?=\S*\d)\S{6,}$)|Basic (?=\S*[\d=])[\w+/]{8,}=*$)|^[a-z][\w+.:-]{0,30}:\/\/[^\s/:@]*:[^\s/@]+@/,
  // A link that lets its holder in. A picture's link often has a token too, and is kept
  /^https?:\/\/\S{0,200}(?:reset|recover|verif|confirm|activat|invit|magic|log-?in|sign-?in)\S{0,200}[?&#]\w*(?:token|code|key)=/i,
  /^https?:\/\/\S{0,2000}[?&#](?:access|refresh|id)_token=/i,
];
/** MD5, SHA and base 32. An id may look the same. */
const BARE_FORM = /^(?:(?=.*[a-f])(?:[\da-f]{32}|[\da-f]{40}|[\da-f]{64}|[\da-f]{128}))$/i;
const BARE_SEED = /^(?=.*\d)(?=.*[A-Z])[A-Z2-7]{32,}=*$/;
const ID_NAME = /(?:^| )(?:id|[ug]?uid|ref|sub|sku)s?$/;
/** Shorter text has none of these forms, and is spared the search. */
const SHORTEST_FORM = 12;
/** A PIN has four digits or more. */
const SMALLEST_PIN = 1000;
const MAY_BE_JSON = /^\s*[{[]/;
/** PHP's `serialize`, and a form's `a=1&b=2`. */
const HAS_FIELDS = /^(?:[aO]:\d+:[{"]|[\w.-]{1,100}=[^=])/;

const wordsOf = (name: string) =>
  name
    .replace(/(?<=[a-z])(?=[A-Z\d])|(?<=[A-Z])(?=[A-Z][a-z]|\d)/g, ' ')
    .toLowerCase()
    .replace(/[^\p{L}\d]+/gu, ' ')
    .trim();

const verdicts = new Map<string, boolean>();
/** Bounds memory, since a JSON file may have other names in every record. */
const MAX_VERDICTS = 10_000;
/** Only a name's end decides, so this bounds the search in a very long one. */
const NAME_END_CHARACTERS = 100;

export function isSecretName(name: string): boolean {
  if (verdicts.size >= MAX_VERDICTS) verdicts.clear();
  const verdict =
    verdicts.get(name) ??
    [name, ...name.split(NOTE_EDGE)]
      .map((part) => part.slice(-NAME_END_CHARACTERS))
      .some((part) => SECRET_NAME.test(wordsOf(part)) || SHORTEST_NAME.test(part));
  verdicts.set(name, verdict);
  return verdict;
}

/** The name to judge a member by: `meta_value` is a secret if the `meta_key` beside it says so. */
export const trueName = (member: string, siblings: Entries): string =>
  labelsOf(member, siblings).find(isSecretName) ?? member;

function isSecret(name: string, value: unknown): boolean {
  // A flag such as `has_password` gives nothing away, and nor does a count such as `"tokens": 25`.
  if (
    value === null ||
    value === '' ||
    typeof value === 'boolean' ||
    (typeof value === 'number' && value < SMALLEST_PIN)
  )
    return false;
  if (isSecretName(name)) return typeof value !== 'string' || !/^(?:true|false|[tf])$/i.test(value);
  if (typeof value !== 'string' || value.length < SHORTEST_FORM) return false;
  if (SECRET_FORMS.some((form) => form.test(value))) return true;
  if (/cookies?$/i.test(name) && value.includes('=')) return true;
  return (BARE_FORM.test(value) || BARE_SEED.test(value)) && !ID_NAME.test(wordsOf(name));
}

export interface Sieve {
  isWanted(path: string): boolean;
  onSecret(path: string): void;
  /** Hears of each text, number and flag that is kept. */
  onKept(path: string, value: unknown): void;
}

/** The value without its secrets, at any depth. It is the very same value if it has none, and `undefined` if it is one. */
export function withoutSecrets(value: unknown, name: string, path: string, sieve: Sieve, depth = 0): unknown {
  // A deeper value is not searched, because its row is refused later.
  if (depth > MAX_DEPTH) return value;
  const keep = () => {
    sieve.onKept(path, value);
    return value;
  };
  const drop = () => {
    if (sieve.isWanted(path)) return keep();
    sieve.onSecret(path);
    return undefined;
  };
  const sift = (inner: unknown, innerName?: string) =>
    withoutSecrets(
      inner,
      innerName ?? name,
      innerName === undefined ? path : `${path}.${innerName}`,
      sieve,
      depth + 1,
    );

  if (isSecret(name, value)) return drop();
  if (typeof value === 'string') {
    if (!MAY_BE_JSON.test(value)) return HAS_FIELDS.test(value) && namesSecret(value) ? drop() : keep();
    const json = parseJson(value);
    if ('cause' in json || isDeeperThan(json.value, MAX_DEPTH - depth))
      return namesSecret(value) ? drop() : keep();
    const kept = sift(json.value);
    return kept === json.value ? value : JSON.stringify(kept);
  }
  if (Array.isArray(value)) {
    const kept = value.map((item: unknown) => {
      const pair = asPair(item) ?? asSecretTuple(item);
      // A pair is judged by the name that it holds, and not by the word `Value`.
      const isPlain = typeof pair?.value === 'string' && !MAY_BE_JSON.test(pair.value);
      if (pair && (isPlain || isSecretName(pair.name))) {
        if (sift(pair.value, pair.name) === undefined) return undefined;
        if (Object.keys(item as object).length === 2) return item;
      }
      return sift(item);
    });
    return kept.every((item, at) => item === value[at]) ? value : kept.filter((item) => item !== undefined);
  }
  if (!isObject(value)) return keep();
  const members = Object.entries(value);
  const kept = members.map(([member, inner]) => [member, sift(inner, trueName(member, members))] as const);
  if (kept.every(([member, inner]) => inner === value[member])) return value;
  return Object.fromEntries(kept.filter(([, inner]) => inner !== undefined));
}

/** A pair in the form `["password", "…"]`. */
function asSecretTuple(item: unknown): ReturnType<typeof asPair> {
  const [name, value] = Array.isArray(item) && item.length === 2 ? (item as unknown[]) : [];
  return typeof name === 'string' && isSecretName(name) ? { name, value } : undefined;
}

const FIELD_NAME = /["']([\w:. -]{1,100})["']\s*(?:[:;]|=>)|(?:^|[&; ])([\w.-]{1,100})=/g;

/** For text with fields that is not JSON, such as Python or PHP writes. It cannot be taken apart, so it goes whole. */
function namesSecret(text: string): boolean {
  return [...text.matchAll(FIELD_NAME)].some(([, quoted, bare]) => isSecretName(quoted ?? bare ?? ''));
}
