import { z } from 'zod';
import { normalize, usernameVariants } from '../keys/index.ts';
import type { Appraiser, Draft } from './appraiser.ts';
import { wantKey } from './key.ts';
import { violationSchema } from './outcome.ts';
import type { ReadKey } from './read-keys.ts';

export const checkResult = z.object({
  ok: z.boolean(),
  errors: z.array(violationSchema),
  normalized: z.record(z.string(), z.string()),
  suggestions: z.record(z.string(), z.array(z.string())),
});

export type CheckResult = z.output<typeof checkResult>;

const SUGGESTIONS = 3;

/** The dry run of a write: the same errors, and usernames to try instead of one that is not to be had. */
export async function check(appraiser: Appraiser, draft: Draft): Promise<CheckResult> {
  const { broken, conflicts, given } = await appraiser.appraise(draft);
  const errors = [...broken, ...conflicts];
  const suggestions: CheckResult['suggestions'] = {};
  for (const read of given) {
    if (read.type.kind !== 'username' || !errors.some(({ field }) => field === `keys.${read.type.name}`))
      continue;
    suggestions[read.type.name] = await suggest(appraiser, draft, read);
  }
  const normalized = Object.fromEntries(given.map(({ type, key }) => [type.name, key.normalized]));
  return { ok: errors.length === 0, errors, normalized, suggestions };
}

/** One query finds the variants that nobody holds. Each then has to pass the rules, as the write would have it do. */
async function suggest(
  appraiser: Appraiser,
  draft: Draft,
  { type, key, wanted }: ReadKey,
): Promise<string[]> {
  const variants = usernameVariants(key).flatMap((name) => {
    const read = normalize(type, name);
    return read.ok ? { name, wanted: wantKey(type, wanted.scope, read.key) } : [];
  });
  const held = await appraiser.findObstacles(
    variants.map((variant) => variant.wanted),
    draft,
  );

  const free: string[] = [];
  for (const { name } of variants.filter((variant) => !held.has(variant.wanted))) {
    const { broken } = await appraiser.judge({ ...draft, keys: { ...draft.keys, [type.name]: name } });
    if (!broken.some(({ field }) => field === `keys.${type.name}`)) free.push(name);
    if (free.length === SUGGESTIONS) break;
  }
  return free;
}
