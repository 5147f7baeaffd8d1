import { releaseClaims } from '../../libs/store/claims.ts';
import { skipEventIds } from '../../libs/store/failovers.ts';
import { migrate } from '../../libs/store/migrate.ts';
import { deleteOperations, lockOpenWrites } from '../../libs/store/operations.ts';
import { findEnvironment, print, withDatabase, type GlobalOptions } from './environment.ts';

export async function migrateCommand(options: GlobalOptions): Promise<void> {
  const { settings } = await findEnvironment(options);
  const applied = await migrate(settings.DATABASE_URL, {
    schema: settings.DIBS_SCHEMA,
    onWait: console.error,
  });
  const lines = applied.map((name) => `Applied ${name}`);
  print(options, { applied }, lines.length > 0 ? lines : ['The schema is up to date.']);
}

/**
 * A write that was open at the backup has most likely succeeded since. Undoing it would delete a real person's user, and a
 * record of its failure would make `dibs sync` do so. So it is forgotten, like the writes that came after it.
 */
export function afterRestoreCommand(options: GlobalOptions): Promise<void> {
  return withDatabase(options, async (db, { settings }) => {
    await migrate(settings.DATABASE_URL, { schema: settings.DIBS_SCHEMA, onWait: console.error });
    const forgotten = await db.transaction(async (tx) => {
      await skipEventIds(tx);
      const ids = await lockOpenWrites(tx);
      for (const id of ids) await releaseClaims(tx, id);
      await deleteOperations(tx, ids);
      return ids.length;
    });
    print(options, { forgotten }, [
      `New events get ids that were never used. Unfinished writes that were forgotten, not undone: ${forgotten}.`,
      'Now start Dibs, and run "dibs sync NAME" for each provisioner, to find what was written after the backup.',
    ]);
  });
}
