// Starting a comparison only records it. A worker then starts its workflow, so `dibs sync` needs no connection to Temporal.
import type { Config } from '../config/config.ts';
import { canListUsers } from '../config/provisioner.ts';
import type { Comparison, ComparisonOptions } from '../model/comparison.ts';
import { refuse, refuseInvalid, type Refusal } from '../model/outcome.ts';
import { insertComparison } from '../store/comparisons.ts';
import type { Transaction } from '../store/database.ts';
import { NO_SUCH_PROVISIONER } from './link-repairs.ts';

export const ALREADY_RUNNING = refuse('conflict', 'A sync of this provisioner is running. Wait for its end.');

const invalid = (field: string, message: string) => refuseInvalid([{ field, code: 'invalid', message }]);

export async function startComparison(
  tx: Transaction,
  config: Config,
  name: string,
  options: ComparisonOptions,
): Promise<Comparison | Refusal> {
  const entry = config.provision.find((one) => one.name === name);
  if (!entry) return NO_SUCH_PROVISIONER;
  if (!canListUsers(entry) && !options.assumeAbsent) {
    return invalid(
      'assumeAbsent',
      'This provisioner has no "list", so Dibs cannot see its users. Give it one. Or, if no account without a ref has a user there, assume so.',
    );
  }
  if (options.match?.some((type) => !config.keys.has(type))) {
    return invalid('match', `There is no such key type. Use one of: ${[...config.keys.keys()].join(', ')}.`);
  }
  return (await insertComparison(tx, name, options)) ?? ALREADY_RUNNING;
}
