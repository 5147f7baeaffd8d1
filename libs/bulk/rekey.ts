import { setTimeout as sleep } from 'node:timers/promises';
import type { Config } from '../config/config.ts';
import type { Database, Transaction } from '../store/database.ts';
import { findOutdatedTypes, lockKeyTypes } from '../store/key-types.ts';
import {
  countOperationsOn,
  findCollisions,
  findUnplaced,
  limitStalls,
  lockClaimsTable,
  rankNewKeys,
  stageClaims,
  stageNewKeys,
  switchKeys,
  type Holder,
} from '../store/rekey.ts';
import { loadDigest } from '../store/server.ts';
import { assertNoneRenamed, dropType, findGoneTypes, renameType } from '../store/type-names.ts';
import { Fault } from '../telemetry/fault.ts';
import { carryHistory, recompute } from './recompute.ts';

/** Most operations end within a second. New writes wait meanwhile, and give up after 5 s. */
const DRAIN_TIMEOUT_MS = 3000;
const DRAIN_POLL_MS = 100;

export interface RekeyReport {
  /** The types whose rules have changed. */
  types: string[];
  keys: number;
  changed: number;
  collisions: Awaited<ReturnType<typeof findCollisions>>;
  invalid: (Holder & { message: string })[];
  /**
   * Retentions that end do not block the rekey. Either the value is now invalid, so nobody can ask for it, or another
   * claim holds its key.
   */
  endedRetentions: (Holder & { message: string })[];
  switched: boolean;
  /** By old name, if any were asked for. */
  renamed?: Record<string, string>;
  /** How many keys each dropped type had. */
  dropped?: Record<string, number>;
}

/** What becomes of the keys of types that have gone from the configuration, by type: a new name, or null to drop them. */
export type TypeChanges = Map<string, string | null>;

export const isBlocked = ({ collisions, invalid }: RekeyReport): boolean =>
  collisions.length + invalid.length > 0;

/** One transaction, so that it switches all or nothing even if it is killed. A dry run locks nothing. */
export function rekey(
  db: Database,
  keyTypes: Config['keys'],
  dryRun: boolean,
  typeChanges: TypeChanges = new Map(),
): Promise<RekeyReport> {
  return db.transaction(async (tx) => {
    // Reading key_types here would hold a lock on it, and two rekeys would each wait for the other's.
    await assertTypeChangesFit(db, keyTypes, typeChanges);
    const newNames = [...typeChanges.values()].filter((name) => name !== null);
    const types = [...new Set([...(await findOutdatedTypes(db, keyTypes)), ...newNames])].sort();
    const locks = !dryRun && types.length + typeChanges.size > 0;
    const outdated = [...keyTypes.values()].filter(({ name }) => types.includes(name));
    // Keys that move into a set can collide with all that is in it.
    const staged = [...new Set([...types, ...outdated.map(({ set }) => set)])];
    if (locks) await stopWrites(tx, [...staged, ...typeChanges.keys()]);
    const moved = locks && (await applyTypeChanges(tx, typeChanges));

    const digest = await loadDigest(tx);
    const formerNames = (set: string) =>
      [...typeChanges.keys()].filter((name) => typeChanges.get(name) === set);
    for await (const batch of stageClaims(tx, staged)) {
      await stageNewKeys(
        tx,
        batch.map((stored) => recompute(keyTypes, stored, digest, formerNames(stored.set))),
      );
    }
    const counts = await rankNewKeys(tx);
    const unplaced = (await findUnplaced(tx)).map(({ problem, ...holder }) => {
      return { ...holder, message: problem ?? 'Another claim has this key under the new rules.' };
    });
    const report: RekeyReport = {
      types,
      ...counts,
      collisions: await findCollisions(tx),
      invalid: unplaced.filter(({ state }) => state !== 'retained'),
      endedRetentions: unplaced.filter(({ state }) => state === 'retained'),
      switched: false,
    };
    if (!locks || isBlocked(report)) {
      tx.discard();
      return report;
    }

    await switchKeys(tx, staged, new Map(outdated.map(({ name, fingerprint }) => [name, fingerprint])));
    await carryHistory(tx, keyTypes, types, digest);
    return { ...report, ...moved, switched: true };
  });
}

async function assertTypeChangesFit(
  db: Database,
  keyTypes: Config['keys'],
  typeChanges: TypeChanges,
): Promise<void> {
  const gone = await findGoneTypes(db, keyTypes);
  for (const [from, to] of typeChanges) {
    if (keyTypes.has(from)) throw new Fault(`Take ${from} out of the configuration first.`);
    if (!gone.includes(from)) throw new Fault(`The database has no keys of ${from}.`);
    if (to !== null && !keyTypes.has(to)) throw new Fault(`The configuration has no key type ${to}.`);
  }
  await assertNoneRenamed(db, keyTypes, [...typeChanges].flat());
}

async function applyTypeChanges(tx: Transaction, typeChanges: TypeChanges) {
  const done: Pick<RekeyReport, 'renamed' | 'dropped'> = {};
  for (const [from, to] of typeChanges) {
    if (to === null) {
      done.dropped = { ...done.dropped, [from]: await dropType(tx, from) };
    } else {
      await renameType(tx, from, to);
      done.renamed = { ...done.renamed, [from]: to };
    }
  }
  return done;
}

/** An operation that is under way would commit keys of the old rules, so it has to end first. */
async function stopWrites(tx: Transaction, types: string[]): Promise<void> {
  await limitStalls(tx);
  await lockKeyTypes(tx);
  const deadline = Date.now() + DRAIN_TIMEOUT_MS;
  while ((await countOperationsOn(tx, types)) > 0) {
    if (Date.now() > deadline) {
      throw new Fault(
        `Operations on ${types.join(', ')} have not finished, so nothing was changed. ` +
          'Let Dibs finish them with the old configuration ("dibs stuck" lists them), and run this again.',
      );
    }
    await sleep(DRAIN_POLL_MS);
  }
  await lockClaimsTable(tx);
}
