import { z } from 'zod';
import { usernameVariants } from '../keys/index.ts';
import type { ReadKey, WantedKey } from '../model/key.ts';
import { violationSchema } from '../model/outcome.ts';
import type { Checker } from './checker.ts';
import type { Draft } from './draft.ts';

export const checkResult = z
  .object({
    ok: z.boolean(),
    errors: z.array(violationSchema),
    normalized: z.record(z.string(), z.string()),
    suggestions: z.record(z.string(), z.array(z.string())),
  })
  .meta({ id: 'CheckResult' });

export type CheckResult = z.output<typeof checkResult>;

const SUGGESTIONS = 3;

/** The dry run of a write: the same errors, and usernames to try instead of one that is not to be had. */
export async function dryRun(checker: Checker, draft: Draft): Promise<CheckResult> {
  const { broken, conflicts, given } = await checker.check(draft);
  const errors = [...broken, ...conflicts];
  const suggestions: CheckResult['suggestions'] = {};
  const primaries = given.filter((read) => given.find(({ type }) => type === read.type) === read);
  for (const read of primaries) {
    if (read.type.kind !== 'username' || !errors.some(({ field }) => field === `keys.${read.type.name}`))
      continue;
    suggestions[read.type.name] = await suggest(checker, draft, read);
  }
  const normalized = Object.fromEntries(primaries.map(({ type, key }) => [type.name, key.normalized]));
  return { ok: errors.length === 0, errors, normalized, suggestions };
}

/** The first few variants are nearly always free, so the rest are looked at only if need be. */
async function suggest(checker: Checker, draft: Draft, { type, key }: ReadKey): Promise<string[]> {
  const variants = usernameVariants(key, Math.random, type);
  const free: string[] = [];
  while (free.length < SUGGESTIONS && variants.length > 0) {
    const allowed = new Map<WantedKey, string>();
    for (const name of variants.splice(0, SUGGESTIONS - free.length)) {
      const { broken, given } = await checker.judge({
        ...draft,
        keys: { ...draft.keys, [type.name]: name },
      });
      const read = given.find((other) => other.type === type);
      if (read && !broken.some(({ field }) => field === `keys.${type.name}`)) allowed.set(read.wanted, name);
    }
    const held = await checker.findObstacles([...allowed.keys()], draft);
    for (const [variant, name] of allowed) if (!held.has(variant)) free.push(name);
  }
  return free;
}
