import { z } from 'zod';
import { usernameVariants } from '../keys/index.ts';
import type { Appraiser, Draft } from './appraiser.ts';
import { violationSchema } from './outcome.ts';
import type { WantedKey } from './key.ts';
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

/** The first few variants are nearly always free, so the rest are looked at only if need be. */
async function suggest(appraiser: Appraiser, draft: Draft, { type, key }: ReadKey): Promise<string[]> {
  const variants = usernameVariants(key);
  const free: string[] = [];
  while (free.length < SUGGESTIONS && variants.length > 0) {
    const allowed = new Map<WantedKey, string>();
    for (const name of variants.splice(0, SUGGESTIONS - free.length)) {
      const { broken, given } = await appraiser.judge({
        ...draft,
        keys: { ...draft.keys, [type.name]: name },
      });
      const read = given.find((other) => other.type === type);
      if (read && !broken.some(({ field }) => field === `keys.${type.name}`)) allowed.set(read.wanted, name);
    }
    const held = await appraiser.findObstacles([...allowed.keys()], draft);
    for (const [variant, name] of allowed) if (!held.has(variant)) free.push(name);
  }
  return free;
}
