// The steps of a comparison. Each goes on from the position in its row, so a retry loses one page at most.
import { cancellationSignal } from '@temporalio/activity';
import PQueue from 'p-queue';
import type { UserPage } from '../libs/client/resources.ts';
import { titleOf } from '../libs/config/provisioner.ts';
import { needsBrake, repairable, total, type Comparison, type Finding } from '../libs/model/comparison.ts';
import { findDifferences } from '../libs/model/differences.ts';
import {
  judgeAccount,
  judgeUser,
  type ComparedAccount,
  type Subject,
  type Verdict,
} from '../libs/model/situations.ts';
import type { Services } from '../libs/operations/services.ts';
import type { Gateways } from '../libs/provisioners/gateway.ts';
import { gatherEvidence, type Gathered } from '../libs/registry/evidence.ts';
import { belongs } from '../libs/registry/provisioning.ts';
import {
  advanceComparison,
  countFindings,
  endComparison,
  findComparison,
  noteComparisonFault,
} from '../libs/store/comparisons.ts';
import { findByIds, findUnseenAccounts } from '../libs/store/evidence.ts';
import { addComparedUsers, addFindings, disputeRivalMatches } from '../libs/store/findings.ts';
import { describeFault, Fault } from '../libs/telemetry/fault.ts';
import type { ComparisonProgress } from '../workflows/contract.ts';
import { withHeartbeat } from './context.ts';
import { READS_AT_ONCE } from './finding-repairs.ts';
import { repairSome } from './repair.ts';

/** After this a step returns its counts, for the Web UI, and the next one goes on. */
const STEP_MS = 20_000;
const COUNT_EVERY_MS = 2000;
const ACCOUNTS_PER_PAGE = 1000;

/** Work that is begun ahead throws its failure when it is awaited, and not as an unhandled rejection before that. */
function forLater<Result>(work: Promise<Result>): Promise<Result> {
  work.catch(() => undefined);
  return work;
}

export function compareActivities(services: Services, gateways: Gateways) {
  const { db, config } = services;

  function subjectOf({ provisioner: name }: Comparison): Subject {
    const entry = config.provision.find((one) => one.name === name);
    if (!entry) throw new Fault(`${titleOf(name)} is not in this worker's configuration`);
    return { name, belongs: (account) => belongs(entry, account) };
  }

  function findingOf({ user, keyDigests }: Gathered, verdict: Verdict, { options }: Comparison): Finding[] {
    const { situation, accounts, note } = verdict;
    if (situation === 'passed_over' || situation === 'unlinked') return [];
    const account = accounts.length === 1 ? accounts[0]?.account : undefined;
    const about = { accountId: account?.id, version: account?.version, ref: user.ref, note };
    // The values of a person who has left, or whose sign-up failed, are not copied.
    if (situation === 'orphan') return [{ situation, ...about, accountId: account?.id ?? user.accountId }];
    const differences = findDifferences(config.keys, user, account);
    if (situation === 'linked')
      return differences.length > 0 ? [{ situation: 'differs', ...about, differences }] : [];
    const isAdopted = repairable(options).includes(situation);
    return [{ situation, ...about, differences, keyDigests, user: isAdopted ? user : undefined }];
  }

  /** Yields the comparison after each page of users, and nothing if it has ended. */
  async function* compareUsers(start: Comparison) {
    const gateway = gateways.get(start.provisioner);
    const subject = subjectOf(start);
    async function read(after?: string) {
      const { items, next = null }: UserPage = gateway.canList ? await gateway.list(after) : { items: [] };
      return { cursor: next, evidence: forLater(gatherEvidence(services, start, items)) };
    }
    let coming = read(start.cursor ?? undefined);

    for (let comparison: Comparison | undefined = start; comparison; yield comparison) {
      const from: Comparison = comparison;
      const { cursor, evidence } = await coming;
      // The next page is listed and looked up while this one is compared.
      if (cursor !== null) coming = forLater(read(cursor));

      const judged = (await evidence).map((one) => ({
        one,
        verdict: judgeUser(one, subject),
      }));
      const seen = judged.flatMap(({ one: { user }, verdict: { accounts } }) =>
        (accounts.length > 0 ? accounts.map(({ account }) => account.id) : ['']).map((accountId) => ({
          ref: user.ref,
          accountId,
        })),
      );
      const passedOver = judged.filter(({ verdict }) => verdict.situation === 'passed_over').length;
      comparison = await db.transaction(async (tx) => {
        const listed = await addComparedUsers(tx, from.id, seen);
        await addFindings(
          tx,
          from.id,
          judged.flatMap(({ one, verdict }) => findingOf(one, verdict, from)),
        );
        if (cursor === null) await disputeRivalMatches(tx, from.id);
        return advanceComparison(
          tx,
          from,
          { step: cursor === null ? 'accounts' : 'users', cursor },
          { listed, passedOver },
        );
      });
    }
  }

  /** Yields the comparison after each page of accounts. At their end it finishes, brakes, or goes on to the repairs. */
  async function* compareAccounts(start: Comparison) {
    const gateway = gateways.get(start.provisioner);
    const subject = subjectOf(start);

    async function judge(compared: ComparedAccount) {
      const { id: accountId, version, refs } = compared.account;
      const situation = judgeAccount(compared, subject, gateway.canList);
      const ref = situation === 'missing' ? refs?.[subject.name] : undefined;
      // A listing can skip a user while others come and go.
      const isThere = ref !== undefined && gateway.canFind && (await gateway.find(ref));
      return { situation: isThere ? 'passed_over' : situation, accountId, version, ref };
    }

    for (let comparison: Comparison | undefined = start; comparison; yield comparison) {
      const from: Comparison = comparison;
      const { last, ids } = await findUnseenAccounts(db, from.id, from.cursor ?? '0', ACCOUNTS_PER_PAGE);
      if (last === null) {
        comparison = await conclude(from);
        continue;
      }
      const unseen = [...(await findByIds(db, from, ids)).values()].filter(({ state }) => state === 'open');
      const judged = await new PQueue({ concurrency: READS_AT_ONCE }).addAll(
        unseen.map((one) => () => judge(one)),
      );
      const findings = judged.flatMap(({ situation, ...about }) =>
        situation && situation !== 'passed_over' ? [{ situation, ...about }] : [],
      );
      const passedOver = judged.filter(({ situation }) => situation === 'passed_over').length;
      comparison = await db.transaction(async (tx) => {
        await addFindings(tx, from.id, findings);
        return advanceComparison(tx, from, { step: 'accounts', cursor: last }, { listed: 0, passedOver });
      });
    }
  }

  function conclude(comparison: Comparison) {
    return db.transaction(async (tx) => {
      const { id, options } = comparison;
      const isBraked = options.apply && needsBrake({ ...comparison, ...(await countFindings(tx, id)) });
      if (options.apply && !isBraked)
        return advanceComparison(tx, comparison, { step: 'repairs', cursor: null });
      await endComparison(tx, id, isBraked ? 'braked' : 'finished');
      return undefined;
    });
  }

  async function work(id: string): Promise<ComparisonProgress> {
    const start = await findComparison(db, id);
    if (start && start.step !== 'done') {
      const steps = {
        users: compareUsers,
        accounts: compareAccounts,
        repairs: (from: Comparison) => repairSome(services, gateways, from),
      };
      const endsAt = Date.now() + STEP_MS;
      let countedAt = Date.now();
      for await (const comparison of steps[start.step](start)) {
        if (comparison?.step !== start.step || Date.now() > endsAt || cancellationSignal().aborted) break;
        if (Date.now() - countedAt < COUNT_EVERY_MS) continue;
        await countFindings(db, id);
        countedAt = Date.now();
      }
    }
    const { step = 'done', listed = 0, found = {}, repaired = {} } = (await findComparison(db, id)) ?? {};
    return { step, listed, found: total(found), repaired: total(repaired) };
  }

  return {
    compareSome: (id: string) =>
      withHeartbeat(work(id)).catch(async (error: unknown) => {
        await noteComparisonFault(db, id, describeFault(error)).catch(() => undefined);
        throw error;
      }),
  };
}
