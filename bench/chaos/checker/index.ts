import { checkAnswers } from './answers.ts';
import { checkEffects } from './effects.ts';
import type { History, Violation } from './history.ts';
import { checkHolds } from './holds.ts';
import { readLedger } from './ledger.ts';
import { checkReads } from './reads.ts';
import { checkProvisioner, checkRemains } from './remains.ts';

/** Every way in which a history breaks Dibs's promises. */
export function findViolations(history: History): Violation[] {
  const ledger = readLedger(history);
  const checks = [checkAnswers, checkEffects, checkHolds, checkReads, checkProvisioner, checkRemains];
  return checks.flatMap((check) => [...check(history, ledger)]);
}
