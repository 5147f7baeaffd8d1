import { isAcknowledged } from './checker/answers.ts';
import type { Write } from './checker/history.ts';
import type { Features } from './pool.ts';

const BASIC = ['create', 'change', 'close', 'reserve'];
const MUST_SUCCEED = {
  basic: BASIC,
  all: [...BASIC, 'erase', 'move', 'transfer', 'restore', 'confirm', 'import'],
};

export function kindOf({ intent: { kind, override, scope } }: Write): string {
  if (override) return 'transfer';
  return kind === 'change' && scope ? 'move' : kind;
}

/** The kinds of write of which none has succeeded. */
export function findUnproven(writes: Write[], features: Features): string[] {
  const proven = new Set(writes.filter(isAcknowledged).map(kindOf));
  return MUST_SUCCEED[features].filter((kind) => !proven.has(kind));
}
