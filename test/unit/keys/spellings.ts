import { normalize } from '../../../libs/keys/index.ts';

/** Questions about the spellings of one key type. A refusal throws, so it cannot pass for an answer. */
export function spellingsOf(rules) {
  const key = (input) => {
    const outcome = normalize(rules, input);
    if (!outcome.ok) throw new Error(outcome.message);
    return outcome.key;
  };
  return {
    key,
    refusal: (input) => normalize(rules, input).message ?? 'accepted',
    relation(a, b) {
      const [first, second] = [key(a), key(b)];
      if (first.normalized === second.normalized) return 'same';
      return first.likeness.some((entry) => second.likeness.includes(entry)) ? 'similar' : 'different';
    },
  };
}
