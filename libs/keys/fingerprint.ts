import { createHash } from 'node:crypto';
import type { KeyRules, SimpleKind } from './key.ts';
import { sortedParts } from './normalize.ts';
import { UNICODE_VERSION } from './unicode-tables.ts';

/** Raise a kind's version with any change, in code or in a pinned package, to its keys or likenesses. */
const RULES_VERSIONS: Record<KeyRules['kind'], number> = {
  email: 1,
  username: 1,
  phone: 1,
  name: 1,
  domain: 1,
  exact: 1,
  composite: 1,
};

/** The same for the forms of `strict-likeness.ts`, which only the types that ask for them have. */
const STRICT_VERSION = 1;

/** 64 bits tell a handful of configurations apart, and fit in an error message. */
const FINGERPRINT_HEX_DIGITS = 16;

function describe(kind: SimpleKind, region?: string): unknown[] {
  return [kind, RULES_VERSIONS[kind], kind === 'phone' ? (region ?? null) : null];
}

/** Differs between two sets of rules when keys or likenesses stored under one may be wrong under the other. */
export function fingerprint(rules: KeyRules): string {
  const description: unknown[] =
    rules.kind === 'composite'
      ? [
          rules.kind,
          RULES_VERSIONS.composite,
          sortedParts(rules.parts).map(([part, kind]) => [part, describe(kind, rules.region)]),
        ]
      : describe(rules.kind, rules.region);
  if (rules.likeness === 'strict') description.push(['strict', STRICT_VERSION]);
  if (rules.plusTags === 'everywhere') description.push('plusTags');
  return createHash('sha256')
    .update(JSON.stringify([UNICODE_VERSION, description]))
    .digest('hex')
    .slice(0, FINGERPRINT_HEX_DIGITS);
}
