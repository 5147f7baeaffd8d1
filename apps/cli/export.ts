import { pipeline } from 'node:stream/promises';
import { exportAccounts, type Format } from '../../libs/bulk/export.ts';
import { type GlobalOptions, withDatabase } from './environment.ts';

export async function exportCommand(options: GlobalOptions & { format: Format }): Promise<void> {
  try {
    await withDatabase(options, (db, { config }) =>
      db.transaction((tx) =>
        pipeline(exportAccounts(tx, config.keys, options.format), process.stdout, { end: false }),
      ),
    );
  } catch (error) {
    // A reader such as `head` has all that it wants.
    if ((error as NodeJS.ErrnoException).code !== 'EPIPE') throw error;
    process.exit();
  }
}
