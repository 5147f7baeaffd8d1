// How each kind of finding is repaired. Most repairs only put a link behind, and the provisioner's syncs do the rest.
import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import PQueue from 'p-queue';
import { adoptUsers } from '../libs/bulk/adopt.ts';
import type { ListedUser } from '../libs/client/resources.ts';
import { titleOf } from '../libs/config/provisioner.ts';
import type { Comparison } from '../libs/model/comparison.ts';
import { findDifferences } from '../libs/model/differences.ts';
import { newLink } from '../libs/model/link.ts';
import type { Services } from '../libs/operations/services.ts';
import type { Gateways } from '../libs/provisioners/gateway.ts';
import { findAccount } from '../libs/store/accounts.ts';
import { Database } from '../libs/store/database.ts';
import { noteRepairs, type Repair, type StoredFinding } from '../libs/store/findings.ts';
import { endTurn, takeTurn } from '../libs/store/links.ts';
import { findRefUsers } from '../libs/store/refs.ts';
import { findUnchanged, PASSED_OVER, repairLink } from '../libs/transactions/comparisons.ts';
import { alignLinks } from '../libs/transactions/links.ts';

/** Few enough to leave the provisioner, and the database's connections, to live writes. */
export const READS_AT_ONCE = 3;
/** These share a transaction and its round trips. A live write to one of their accounts waits for all of them. */
const LINKS_AT_ONCE = 25;

export function findingRepairs(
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

  /** The accounts are locked in the order of their ids, so that two provisioners' comparisons do not deadlock. */
  async function repairLinks(findings: StoredFinding[]): Promise<void> {
    const inOrder = findings.toSorted(({ accountId: a = '' }, { accountId: b = '' }) => a.localeCompare(b));
    await db.transaction(async (tx) => {
      const repair = async (one: StoredFinding) => ({ seq: one.seq, ...(await repairLink(tx, name, one)) });
      await noteRepairs(tx, await Promise.all(inOrder.map(repair)));
    });
  }

  /** Returns the finding if its repair is still to be done. */
  async function confirmOrRemove(listed: StoredFinding): Promise<StoredFinding | undefined> {
    const finding = await confirm(listed);
    if (finding && finding.situation !== 'orphan') return finding;
    await noteRepairs(db, [{ seq: listed.seq, ...(finding ? await removeOrphan(finding) : PASSED_OVER) }]);
    return undefined;
  }

  return async (findings: StoredFinding[]): Promise<void> => {
    const strangers: StoredFinding[] = [];
    const queue = new PQueue({ concurrency: READS_AT_ONCE });
    for (let from = 0; from < findings.length; from += LINKS_AT_ONCE) {
      const reads = findings.slice(from, from + LINKS_AT_ONCE).map((one) => () => confirmOrRemove(one));
      const due = (await queue.addAll(reads).finally(() => queue.clear())).filter((one) => one !== undefined);
      const ofAccounts = due.filter(({ situation }) => situation !== 'stranger');
      if (ofAccounts.length > 0) await repairLinks(ofAccounts);
      strangers.push(...due.filter(({ situation }) => situation === 'stranger'));
    }
    if (strangers.length > 0) await adopt(strangers);
  };
}

const isSameUser = (now: ListedUser, listed?: ListedUser) =>
  isDeepStrictEqual(
    [now.keys, now.accountId, now.verified],
    [listed?.keys, listed?.accountId, listed?.verified],
  );
