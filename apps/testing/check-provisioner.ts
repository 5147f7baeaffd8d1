import { CONTRACT } from './contract.ts';
import { Broken, Trial, type CheckOptions, type Entry } from './trial.ts';

export interface CheckReport {
  ok: boolean;
  /** For each rule that was broken, its name and what happened. */
  problems: string[];
}

/** Sends an entry of `provision` the awkward calls that Dibs may send, and says which it gets wrong. It needs no Dibs. */
export async function checkProvisioner<Config = unknown>(
  entry: Entry<Config>,
  options: CheckOptions,
): Promise<CheckReport> {
  if (typeof (options as Partial<CheckOptions> | undefined)?.exists !== 'function') {
    throw new TypeError('checkProvisioner needs a function, exists.');
  }
  const problems: string[] = [];
  for (const [rule, run] of Object.entries(CONTRACT)) {
    const trial = new Trial(entry, options);
    try {
      await run(trial);
    } catch (error) {
      if (!(error instanceof Broken)) throw error;
      problems.push(`${rule}: ${error.message}`);
      // Every other rule would fail for the same cause.
      if (run === CONTRACT['A create']) break;
    } finally {
      await trial.cleanUp();
    }
  }
  return { ok: problems.length === 0, problems };
}
