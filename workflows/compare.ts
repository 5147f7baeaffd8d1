import type { ComparisonProgress } from './contract.ts';
import { durable } from './steps.ts';

const SUMMARIES = {
  users: 'Compare each user with its account',
  accounts: 'Look for accounts without a user',
  repairs: 'Repair what was found',
};

/** A system that fails for about 15 s fails the run. Nothing is concluded from a listing that broke off. */
const OPTIONS = {
  startToCloseTimeout: '1h',
  heartbeatTimeout: '30s',
  retry: { initialInterval: '1s', maximumAttempts: 5 },
} as const;

/** One run of `dibs sync`. Its options and findings are in the database, and only counts pass through here. */
export async function compareUsers(comparisonId: string): Promise<ComparisonProgress> {
  let progress: ComparisonProgress = { step: 'users', listed: 0, found: 0, repaired: 0 };
  while (progress.step !== 'done') {
    progress = await durable(SUMMARIES[progress.step], OPTIONS).compareSome(comparisonId);
  }
  return progress;
}
