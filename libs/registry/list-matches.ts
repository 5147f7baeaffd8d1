// For whoever edits a list: which entries a value matches, and whether the value would work as an entry.
import type { Config } from '../config/config.ts';
import type { ListRule } from '../config/rule.ts';
import { byDomain, byKey, normalize, type KeyRules, type Matching } from '../keys/index.ts';
import type { Sql } from '../store/database.ts';
import { listEntries } from '../store/lists.ts';

/** Other requests get their turn between two pages of a long list. */
const ENTRIES_PER_READ = 2000;
/** Far more spellings than anybody adds of one entry. */
const MAX_MATCHES = 100;

export interface ListMatches {
  /** `field` is that of the rule by which it matches. An entry with none differs from the value in case at most. */
  matches: { entry: string; field?: string }[];
  flaws: { field: string; message: string }[];
}

export const rulesOfList = ({ rules }: Config, list: string) =>
  rules.filter((rule): rule is ListRule => typeof rule !== 'function' && rule.list === list);

export const fieldOf = (rule: ListRule) => (rule.byDomain ? `${rule.field}.domain` : rule.field);

/** It reads the whole list, because entries are stored as they were typed. */
export async function matchList(sql: Sql, config: Config, list: string, value: string): Promise<ListMatches> {
  const uses = rulesOfList(config, list).map((rule) => {
    const type: KeyRules = config.keys.get(rule.keyType ?? '') ?? { kind: 'exact' };
    const matching = (rule.byDomain ? byDomain : byKey)(type, rule.similar);
    const forms = new Set([...matching.formsOfValue(value), ...matching.formsOfEntry(value)].filter(Boolean));
    return { field: fieldOf(rule), matching, forms, message: findFlaw(rule, type, matching, value) };
  });
  const matchesOf = (entry: string): ListMatches['matches'] => {
    const by = uses.filter(({ matching, forms }) =>
      matching.formsOfEntry(entry).some((form) => forms.has(form)),
    );
    if (by.length > 0) return by.map(({ field }) => ({ entry, field }));
    return entry.toLowerCase() === value.toLowerCase() && (entry === value || uses.length === 0)
      ? [{ entry }]
      : [];
  };

  const matches: ListMatches['matches'] = [];
  for (let after: string | undefined = ''; after !== undefined;) {
    const page = await listEntries(sql, list, after, ENTRIES_PER_READ);
    matches.push(
      ...page
        .flatMap(matchesOf)
        .filter(({ entry }, at) => entry === value || matches.length + at < MAX_MATCHES),
    );
    after = page[ENTRIES_PER_READ - 1];
  }
  return { matches, flaws: uses.flatMap(({ field, message }) => (message ? { field, message } : [])) };
}

function findFlaw(rule: ListRule, type: KeyRules, matching: Matching, value: string): string | undefined {
  if (rule.byDomain) {
    const isDomain = matching.formsOfEntry(value).some(Boolean);
    return isDomain ? undefined : 'This is not a domain, such as example.com, so it matches nothing.';
  }
  if (value.includes('*')) return 'An entry has no wildcards: * stands only for itself.';
  const read = normalize(type, value);
  return read.ok ? undefined : `No value can be like this, so it matches nothing. ${read.message}`;
}
