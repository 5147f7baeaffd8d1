import { isDeepStrictEqual } from 'node:util';
import DataLoader from 'dataloader';
import type { Config } from '../config/config.ts';
import { findHeld } from '../model/account-keys.ts';
import { findObstacle, type Claim, type Obstacle } from '../model/claim.ts';
import type { ReadKey, WantedKey } from '../model/key.ts';
import { conflict, type Violation } from '../model/outcome.ts';
import { findRivalClaims } from '../store/claims.ts';
import type { Sql } from '../store/database.ts';
import { UnstorableText } from '../telemetry/fault.ts';
import { readDraft, type Draft, type ReadDraft } from './draft.ts';
import { Lists } from './lists.ts';
import { checkNewKey, checkRules, findBan, type Ban } from './rules.ts';

interface Judgement extends Omit<ReadDraft, 'errors'> {
  /** What is wrong with the request itself. */
  broken: Violation[];
}

/** Everything that stands in a request's way. */
export interface Assessment extends Judgement {
  /** What others hold. */
  conflicts: Violation[];
  /** True if every conflict is with an operation in flight. */
  onlyBusy: boolean;
}

/** Requests that share a read all get the same rows, and each searches through them. This bounds that work. */
const MAX_REQUESTS_PER_READ = 32;

const RULE_OVERRIDES = ['not_allowed', 'not_listed'] as const;

/** A list of keys may break one rule several times. */
const distinct = (all: Violation[]) =>
  all.filter((one, index) => all.findIndex((other) => isDeepStrictEqual(one, other)) === index);

/** Finds everything that stands in a request's way, and changes nothing. Writes and checks both start here. */
export class Checker {
  private readonly lists: Lists;
  private readonly rivals: DataLoader<WantedKey[], Claim[]>;

  constructor(
    sql: Sql,
    private readonly config: Config,
  ) {
    this.lists = new Lists(sql);
    // Requests that arrive together share one statement. It is sent after the last of them has asked, so none gets
    // stale claims.
    this.rivals = new DataLoader(
      async (asked) => {
        try {
          const claims = await findRivalClaims(sql, asked.flat());
          return asked.map(() => claims);
        } catch (error) {
          if (!(error instanceof UnstorableText)) throw error;
          // One request has text that the database cannot store. Read for each request alone, so that only that one is
          // refused.
          return Promise.all(
            asked.map((keys) => findRivalClaims(sql, keys).catch((own: unknown) => own as Error)),
          );
        }
      },
      { cache: false, maxBatchSize: MAX_REQUESTS_PER_READ, batchScheduleFn: setImmediate },
    );
  }

  async check(draft: Draft): Promise<Assessment> {
    const judgement = await this.judge(draft);
    // Claims are read last, so that a slow rule does not leave them stale.
    const obstacles = await this.findObstacles(judgement.wanted, draft);
    for (const key of this.findHeldTwice(judgement)) obstacles.set(key, 'taken');
    const conflicts = distinct(
      [...obstacles].map(([key, obstacle]) =>
        conflict(`keys.${key.type}`, obstacle === 'busy' ? 'pending' : obstacle),
      ),
    );
    return {
      ...judgement,
      conflicts,
      onlyBusy: [...obstacles.values()].every((obstacle) => obstacle === 'busy'),
    };
  }

  /** Checks the request against the rules, without looking at who has its keys. */
  async judge(draft: Draft): Promise<Judgement> {
    const { errors, ...read } = readDraft(this.config.keys, draft);
    const { config, lists } = this;
    const broken = [
      ...errors,
      ...read.changed.flatMap((key) => checkNewKey(key, draft.previous)),
      ...(await checkRules({ config, lists }, draft, { ...read, errors })),
    ];
    const setAside: string[] = RULE_OVERRIDES.filter((code) => draft.override?.includes(code));
    return { ...read, broken: distinct(broken.filter(({ code }) => !setAside.includes(code))) };
  }

  findBan(key: ReadKey): Promise<Ban | undefined> {
    return findBan({ config: this.config, lists: this.lists }, key);
  }

  async findObstacles(
    wanted: WantedKey[],
    { previous, reservation, publicOnly, override }: Omit<Draft, 'keys'>,
  ): Promise<Map<WantedKey, Obstacle>> {
    const keys = wanted.filter(({ set }) => !publicOnly || this.config.keys.get(set)?.public);
    const claims = keys.length > 0 ? await this.rivals.load(keys) : [];
    const claimant = { accountId: previous?.id, reservationId: reservation, override };
    return new Map(
      keys.flatMap((key) => {
        const obstacle = findObstacle(key, claims, claimant);
        return obstacle ? [[key, obstacle] as const] : [];
      }),
    );
  }

  /**
   * An account can hold a key under only one type. So its `email` counts as taken if it asks for the same address as a
   * `backupEmail` of that set.
   */
  private findHeldTwice({ keys, wanted }: Judgement): WantedKey[] {
    const types = [...this.config.keys.values()];
    return wanted.filter((key) =>
      types.some(({ name, set }) => set === key.set && name !== key.type && findHeld(keys, name, key.key)),
    );
  }
}
