// The last step of a comparison: it hands out the repairs a page at a time, and waits for the syncs that they cause.
import { setTimeout as sleep } from 'node:timers/promises';
import { titleOf } from '../libs/config/provisioner.ts';
import { repairable, type Comparison } from '../libs/model/comparison.ts';
import type { Services } from '../libs/operations/services.ts';
import type { Gateways } from '../libs/provisioners/gateway.ts';
import { advanceComparison, endComparison, findComparison } from '../libs/store/comparisons.ts';
import { findUnrepaired, settleSentRepairs } from '../libs/store/findings.ts';
import { findSyncError } from '../libs/store/links.ts';
import { findingRepairs } from './finding-repairs.ts';

/** At most twice as many links are behind for a run's sake, so one that is cancelled soon stops. */
const REPAIRS_PER_PAGE = 250;
const LOOK_EVERY_MS = 200;
/** Longer than a link's longest wait between two tries. */
const STALLED_AFTER_MS = 60_000;

/** Yields the comparison after each page of repairs, and nothing once it has ended. Its cursor is the time of its last progress. */
export async function* repairSome(services: Services, gateways: Gateways, start: Comparison) {
  const { db } = services;
  const { id, provisioner: name, options } = start;
  const repairs = findingRepairs(services, gateways, start);

  for (let comparison: Comparison | undefined = start; comparison; yield comparison) {
    const from: Comparison = comparison;
    const { settled, sent } = await settleSentRepairs(db, id, name);
    const due =
      sent > REPAIRS_PER_PAGE ? [] : await findUnrepaired(db, id, repairable(options), REPAIRS_PER_PAGE);
    await repairs(due);

    if (due.length + settled > 0 || from.cursor === null) {
      comparison = await db.transaction((tx) =>
        advanceComparison(tx, from, { step: 'repairs', cursor: String(Date.now()) }),
      );
    } else if (sent === 0) {
      await db.transaction((tx) => endComparison(tx, id, 'finished'));
      comparison = undefined;
    } else if (Date.now() - Number(from.cursor) > STALLED_AFTER_MS) {
      const cause = (await findSyncError(db, name)) ?? `${titleOf(name)} has accepted no repair for a minute`;
      await db.transaction((tx) =>
        endComparison(tx, id, 'failed', `${cause}. Dibs goes on trying the ${sent} that it had begun`),
      );
      comparison = undefined;
    } else {
      comparison = await findComparison(db, id);
    }
    if (due.length === 0) await sleep(LOOK_EVERY_MS);
  }
}
