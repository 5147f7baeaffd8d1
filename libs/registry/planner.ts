import { randomUUID } from 'node:crypto';
import type { Config } from '../config/config.ts';
import { findHeld, flattenKeys } from '../model/account-keys.ts';
import type { Account } from '../model/account.ts';
import { MAX_DATA_BYTES, mergePatch, sizeOf } from '../model/data.ts';
import {
  conflict,
  NO_SUCH_ACCOUNT,
  NO_SUCH_CASE,
  refuse,
  refuseInvalid,
  STALE,
  type Refusal,
} from '../model/outcome.ts';
import type { Plan } from '../model/plan.ts';
import { routeClosure, type Standing } from '../model/routing.ts';
import { findAccount, findOpenAccount, findVersion } from '../store/accounts.ts';
import type { Sql } from '../store/database.ts';
import { findOpenDuplicate } from '../store/duplicates.ts';
import { hasLinks } from '../store/links.ts';
import { findUnfinishedOf } from '../store/operations.ts';
import { findKeysAtClosure } from '../store/retentions.ts';
import type { Assessment, Checker } from './checker.ts';
import { givingUp, nextVersion, refuseOrPlan, taking, type Decision, type Retaining } from './decision.ts';
import type { Draft } from './draft.ts';
import {
  findStanding,
  mayBelong,
  planProvisioning,
  refuseUnlisted,
  type ForProvisioners,
} from './provisioning.ts';

/** The versions of an account that the caller is willing to change. Any, if not given. */
export type Expected = number[] | undefined;

type Write = Omit<Draft, 'previous' | 'restores'> & ForProvisioners;

interface Closure extends Retaining {
  erase: boolean;
  keep?: string[];
  discards?: string;
}

const ERASED = refuse('gone', 'This account has been erased, and cannot be restored.');
const NOT_CLOSED = refuse('conflict', 'This account is open.', [conflict('id', 'taken')]);
const KEEP_ONLY_PUBLIC = refuseInvalid([
  { field: 'keep', code: 'invalid', message: 'An erasure can keep only keys of public types.' },
]);

const TOO_MUCH_DATA = refuseInvalid([
  { field: 'data', code: 'invalid', message: `The merged data would be over ${MAX_DATA_BYTES / 1024} KiB.` },
]);

export function refuseKeepingPrivate(config: Config, keep: string[] = []): Refusal | undefined {
  return keep.every((type) => config.keys.get(type)?.public) ? undefined : KEEP_ONLY_PUBLIC;
}

/** Turns each kind of write into a decision, from the state of the database at this moment. */
export class Planner {
  constructor(
    private readonly sql: Sql,
    private readonly config: Config,
    private readonly checker: Checker,
    private readonly secretsKeys: string[],
  ) {}

  async create({ id, data = {}, ...draft }: Write & { id?: string }): Promise<Decision> {
    const unlisted = refuseUnlisted(this.config, draft);
    if (unlisted) return unlisted;
    const assessment = await this.checker.check({ ...draft, data });
    if (id && (await findVersion(this.sql, id))) {
      assessment.conflicts.push(conflict('id', 'taken'));
      assessment.onlyBusy = false;
    }
    const { scope, keys } = assessment;
    const now = new Date().toISOString();
    const account = { id: id ?? randomUUID(), scope, keys, data, version: 1, createdAt: now, updatedAt: now };
    const isOwedAnUndo = id && this.config.provision.length > 0 && (await hasLinks(this.sql, id));
    return refuseOrPlan(assessment, {
      kind: 'create',
      ...(isOwedAnUndo && { hasLinks: true }),
      ...(await this.provisioning(account, draft, assessment)),
      ...taking(assessment, draft),
      account,
    });
  }

  /** With `merge`, the draft's data is a merge patch to the account's. */
  async change(
    id: string,
    { merge, ...draft }: Write & Retaining & { merge?: boolean },
    expected?: Expected,
  ): Promise<Decision> {
    const unlisted = refuseUnlisted(this.config, draft);
    if (unlisted) return unlisted;
    const previous = await findOpenAccount(this.sql, id);
    if (!previous) return NO_SUCH_ACCOUNT;
    if (expected && !expected.includes(previous.version)) return STALE;
    if (merge && draft.data) {
      draft.data = mergePatch(previous.data, draft.data);
      if (sizeOf(draft.data) > Math.max(MAX_DATA_BYTES, sizeOf(previous.data))) return TOO_MUCH_DATA;
    }

    const assessment = await this.checker.check({ ...draft, previous });
    const account = nextVersion(previous, assessment, draft.data);
    const lost = flattenKeys(previous.keys).filter(({ type, normalized }) => {
      const moves = account.scope !== previous.scope && this.config.keys.get(type)?.scoped === true;
      return moves || !findHeld(account.keys, type, normalized);
    });
    const before = await findStanding(this.sql, this.config, previous, true);
    return refuseOrPlan(assessment, {
      kind: 'change',
      ...(await this.provisioning(account, draft, assessment, before)),
      ...taking(assessment, draft),
      ...givingUp(
        this.config,
        lost.map(({ type }) => type),
        draft,
      ),
      account,
      previous,
    });
  }

  /** Reopens a closed account with the given keys, or else with the keys that it had at its closure and still retains. */
  async restore(id: string, draft: Partial<Omit<Write, 'scope'>>, expected?: Expected): Promise<Decision> {
    const unlisted = refuseUnlisted(this.config, draft);
    if (unlisted) return unlisted;
    const found = await findAccount(this.sql, id);
    if (!found) return NO_SUCH_ACCOUNT;
    if (found.state !== 'closed') return found.state === 'erased' ? ERASED : NOT_CLOSED;
    if (expected && !expected.includes(found.account.version)) return STALE;
    // While its closure is unfinished, the account retains nothing yet and would seem to have no keys. So the restore
    // waits.
    const closing = await findUnfinishedOf(this.sql, id);

    const retained = Object.entries(await findKeysAtClosure(this.sql, id)).filter(
      ([type]) => this.config.keys.has(type) && (!draft.keys || Object.hasOwn(draft.keys, type)),
    );
    const previous = { ...found.account, keys: Object.fromEntries(retained) };
    const keys = Object.fromEntries(
      Object.entries(draft.keys ?? {}).map(([type, typed]) => [type, [typed ?? []].flat()]),
    );
    const assessment = await this.checker.check({ ...draft, keys, previous, restores: true });
    const account = nextVersion(previous, assessment);
    const before = await findStanding(this.sql, this.config, previous, false);
    const plan: Plan = {
      kind: 'create',
      restores: true,
      ...(await this.provisioning(account, draft, assessment, before)),
      ...taking(assessment, draft),
      account,
    };
    return closing
      ? { kind: 'planned', plan, busy: [conflict('id', 'pending')] }
      : refuseOrPlan(assessment, plan);
  }

  async close(
    id: string,
    { erase, keep, discards, retainSeconds }: Closure,
    expected?: Expected,
  ): Promise<Decision> {
    const refusal = refuseKeepingPrivate(this.config, keep);
    if (refusal) return refusal;
    const found = await findAccount(this.sql, id);
    if (!found || (found.state !== 'open' && !erase)) return NO_SUCH_ACCOUNT;
    if (found.state === 'erased') return { kind: 'done' };
    const { account } = found;
    if (expected && !expected.includes(account.version)) return STALE;

    const retaining = givingUp(
      this.config,
      keep ?? Object.keys(account.keys),
      { retainSeconds },
      keep && 'forever',
    );
    const before = await findStanding(this.sql, this.config, account, found.state === 'open');
    const plan: Plan = {
      kind: 'close',
      keys: [],
      ...routeClosure(this.config.provision, before, erase, mayBelong),
      ...retaining,
      account,
      erase,
      keep,
      discards,
    };
    return { kind: 'planned', plan, busy: [] };
  }

  /** Resolves a duplicate case by closing its later account. */
  async discard(caseId: string): Promise<Decision> {
    const duplicate = await findOpenDuplicate(this.sql, caseId);
    return duplicate ? this.close(duplicate.accountId, { erase: false, discards: caseId }) : NO_SUCH_CASE;
  }

  async reserve(
    { accountId, ...draft }: Pick<Draft, 'keys' | 'scope' | 'override'> & { accountId?: string },
    ttlSeconds: number,
  ): Promise<Decision> {
    const previous = accountId ? await findOpenAccount(this.sql, accountId) : undefined;
    if (accountId && !previous) return NO_SUCH_ACCOUNT;
    const assessment = await this.checker.check({ ...draft, scope: draft.scope ?? undefined, previous });
    const { wanted: keys, scope } = assessment;
    const { override } = draft;
    return refuseOrPlan(assessment, {
      kind: 'reserve',
      keys,
      override,
      accountId,
      id: randomUUID(),
      scope,
      ttlSeconds,
    });
  }

  private provisioning(
    account: Account,
    { secrets, refs }: ForProvisioners,
    assessment: Assessment,
    before?: Standing,
  ) {
    const { sql, config, secretsKeys } = this;
    return planProvisioning({ sql, config, secretsKeys }, { account, before, secrets, refs }, assessment);
  }
}
