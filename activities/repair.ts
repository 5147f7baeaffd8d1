// The repairs of a comparison. Most only put a link behind, and the provisioner's sync workflow does the rest.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import PQueue from 'p-queue';
import { adoptUsers } from '../libs/bulk/adopt.ts';
import type { ListedUser } from '../libs/client/resources.ts';
import { titleOf } from '../libs/config/provisioner.ts';
import { repairable, type Comparison } from '../libs/model/comparison.ts';
import { findDifferences } from '../libs/model/differences.ts';
import { newLink } from '../libs/model/link.ts';
import type { Services } from '../libs/operations/services.ts';
import type { Gateways } from '../libs/provisioners/gateway.ts';
import { findAccount } from '../libs/store/accounts.ts';
import { advanceComparison, endComparison, findComparison } from '../libs/store/comparisons.ts';
import { Database } from '../libs/store/database.ts';
import {
  findUnrepaired,
  noteRepairs,
  settleSentRepairs,
  type Repair,
  type StoredFinding,
} from '../libs/store/findings.ts';
import { endTurn, findSyncError, takeTurn } from '../libs/store/links.ts';
import { findRefUsers } from '../libs/store/refs.ts';
import { findUnchanged, PASSED_OVER, repairLink } from '../libs/transactions/comparisons.ts';
import { alignLinks } from '../libs/transactions/links.ts';

/** Few enough to leave the provisioner, and the database's connections, to live writes. */
export const READS_AT_ONCE = 3;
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

function findingRepairs(
  { db, config, settings }: Services,
  gateways: Gateways,
  { provisioner: name }: Comparison,
) {
  const gateway = gateways.get(name);

  /** Reads the user again, if the provisioner can. Returns nothing if it is no longer as the listing showed it. */
  async function confirm(finding: StoredFinding): Promise<StoredFinding | undefined> {
    const { situation, ref, accountId = '' } = finding;
    if (ref === undefined || !gateway.canFind) return finding;
    const user = await gateway.find(ref);
    if (!user || situation === 'missing') return !user && situation === 'missing' ? finding : undefined;
    if (situation === 'orphan') return (user.accountId ?? accountId) === accountId ? finding : undefined;
    if (situation !== 'differs') return isSameUser(user, finding.user) ? { ...finding, user } : undefined;
    const { account } = (await findAccount(db, accountId)) ?? {};
    return findDifferences(config.keys, user, account).length > 0 ? finding : undefined;
  }

  /** The link's turn keeps a restore of the account from creating its user meanwhile. */
  async function removeOrphan(finding: StoredFinding): Promise<Repair> {
    const { accountId = randomUUID(), ref = '' } = finding;
    const turn = { id: randomUUID(), accountId, provisioner: name, ms: gateway.turnMs };
    if (!(await takeTurn(db, turn, newLink(name, 'remains')))) return PASSED_OVER;
    try {
      const found = await db.transaction((tx) => findUnchanged(tx, finding));
      const refs = { [name]: ref };
      if (!found || (await findRefUsers(db, accountId, refs)).length > 0) return PASSED_OVER;
      const now = new Date().toISOString();
      const {
        account = {
          id: accountId,
          scope: null,
          keys: {},
          data: {},
          version: 1,
          createdAt: now,
          updatedAt: now,
        },
        state,
      } = found;
      const call = { operationId: randomUUID(), account: { ...account, refs }, erase: state !== 'closed' };
      const { kind } = await gateway.send({ action: 'delete', ...call });
      if (kind === 'refused') return { outcome: 'left', note: `${titleOf(name)} refused the delete.` };
    } finally {
      await endTurn(db, turn);
      // This removes the link that the turn made, unless the account exists.
      await db.transaction((tx) => alignLinks(tx, accountId));
    }
    const isStillThere = gateway.canFind && (await gateway.find(ref));
    return isStillThere
      ? { outcome: 'left', note: 'The user is still there after its delete.' }
      : { outcome: 'repaired' };
  }

  async function adopt(strangers: StoredFinding[]): Promise<void> {
    const users = strangers.flatMap(({ user }) => user ?? []);
    // An import keeps temporary tables, so it gets a connection of its own.
    const bulk = new Database(settings.DATABASE_URL ?? '', { schema: settings.DIBS_SCHEMA, bulk: true });
    const adoptions = await adoptUsers(bulk, config.keys, name, users).finally(() => bulk.close());
    for (const [place, { seq }] of strangers.entries()) {
      const adoption = adoptions[place];
      if (!adoption) continue;
      await db.transaction(async (tx) => {
        if ('accountId' in adoption) await alignLinks(tx, adoption.accountId);
        const repair: Repair =
          'accountId' in adoption
            ? { outcome: 'repaired', ...adoption }
            : { outcome: 'left', note: adoption.refusal };
        await noteRepairs(tx, [{ seq, ...repair }]);
      });
    }
  }

  return async (findings: StoredFinding[]): Promise<void> => {
    const strangers: StoredFinding[] = [];
    const repair = async (listed: StoredFinding) => {
      const { seq } = listed;
      const finding = await confirm(listed);
      if (!finding) await noteRepairs(db, [{ seq, ...PASSED_OVER }]);
      else if (finding.situation === 'stranger') strangers.push(finding);
      else if (finding.situation === 'orphan')
        await noteRepairs(db, [{ seq, ...(await removeOrphan(finding)) }]);
      else
        await db.transaction(async (tx) =>
          noteRepairs(tx, [{ seq, ...(await repairLink(tx, name, finding)) }]),
        );
    };
    const queue = new PQueue({ concurrency: READS_AT_ONCE });
    await queue.addAll(findings.map((finding) => () => repair(finding))).finally(() => queue.clear());
    const inOrder = findings.flatMap(({ seq }) => strangers.find((one) => one.seq === seq) ?? []);
    if (inOrder.length > 0) await adopt(inOrder);
  };
}

const isSameUser = (now: ListedUser, listed?: ListedUser) =>
  isDeepStrictEqual(
    [now.keys, now.accountId, now.verified],
    [listed?.keys, listed?.accountId, listed?.verified],
  );
