import { checkAnswers } from './answers.ts';
import { checkConflicts } from './conflicts.ts';
import { checkEffects } from './effects.ts';
import type { History, Violation } from './history.ts';
import { Holds } from './holds.ts';
import { readLedger } from './ledger.ts';
import { checkLinks } from './links.ts';
import { checkLosses } from './losses.ts';
import { checkProvisioners } from './provisioners.ts';
import { checkExplanations, checkLookUps } from './reads.ts';
import { checkRefusals } from './refusals.ts';
import { checkFeed, checkRemains } from './remains.ts';

const CHECKS = [
  checkAnswers,
  checkEffects,
  checkConflicts,
  checkRefusals,
  checkLookUps,
  checkExplanations,
  checkProvisioners,
  checkLosses,
  checkLinks,
  checkRemains,
  checkFeed,
];

/** Every way in which a history breaks Dibs's promises. */
export function findViolations(history: History): Violation[] {
  const ledger = readLedger(history);
  const holds = new Holds(history, ledger);
  return [...holds.violations, ...CHECKS.flatMap((check) => [...check(history, ledger, holds)])];
}
