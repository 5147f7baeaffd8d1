import { FINAL_DOT, readDomain } from './domain.ts';
import { fingerprint } from './fingerprint.ts';
import type { KeyRules } from './key.ts';
import { normalize } from './normalize.ts';
import { skeleton } from './skeleton.ts';
import { strictEmailForm } from './strict-likeness.ts';

/** A way to compare values with a list. A value is in the list if it shares a form with an entry. */
export interface Matching {
  /** Equal for two matchings that give the same forms. */
  id: string;
  formsOfEntry: (entry: string) => string[];
  formsOfValue: (value: string) => string[];
}

/** Published lists write a domain in all of these ways: `@a.example`, `*.a.example`, `.a.example`, `a.example.`. */
const DOMAIN_DECORATION = /^(?:\*?[@.])|\.$/g;

export function byKey(rules: KeyRules, similar: boolean): Matching {
  const forms = (text: string) => {
    const read = normalize(rules, text);
    if (!read.ok) return [];
    return similar && read.key.likeness.length > 0 ? read.key.likeness : [read.key.normalized];
  };
  return { id: `key ${fingerprint(rules)} ${similar}`, formsOfEntry: forms, formsOfValue: forms };
}

/** Entries are domains, and values are addresses or domains. An entry also matches its subdomains. */
export function byDomain({ likeness }: KeyRules, similar: boolean): Matching {
  const looks = likeness === 'strict' ? strictEmailForm : skeleton;
  const labels = (text: string) => {
    const domain = readDomain(text);
    if (!domain) return [];
    return similar ? domain.unicode.split('.').map(looks) : domain.ascii.split('.');
  };
  return {
    id: `domain ${similar && looks.name}`,
    formsOfEntry: (entry) => [labels(entry.trim().replace(DOMAIN_DECORATION, '')).join('.')],
    formsOfValue: (address) =>
      labels(
        address
          .slice(address.indexOf('@') + 1)
          .trim()
          .replace(FINAL_DOT, ''),
      ).map((_, index, all) => all.slice(index).join('.')),
  };
}
