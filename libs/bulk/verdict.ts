import { isDeepStrictEqual } from 'node:util';
import type { Addition, Candidate } from '../model/candidate.ts';
import { nameOf, type ImportedKey } from '../model/key.ts';
import { isRejected, type RejectedRow } from '../readers/row.ts';
import type { KnownClaim, KnownId, VerifiedLine } from '../store/import.ts';
import { isDerivedId, joinFaults, type Entry } from './candidate.ts';
import {
  clashOverAddition,
  clashOverId,
  clashOverKey,
  clashOverProof,
  clashOverRefs,
  type AcceptedId,
} from './clashes.ts';

export interface Verdicts {
  created: Candidate[];
  /** Each has only the keys that its account gains. */
  extended: Addition[];
  unchanged: Candidate[];
  rejected: number;
  /** The rejected rows that have a key which nobody holds. */
  exposed: number;
  /** The rows that were accepted without some of their keys. */
  partial: number;
  /** One for each rejected row, and for each key that a partial one lost, in the file's order. */
  faults: RejectedRow[];
}

/**
 * Decides a batch in the order of its lines. The first valid row gets a key, unless it lacks a verification that
 * another row has.
 */
export class Judge {
  readonly verdicts: Verdicts = {
    created: [],
    extended: [],
    unchanged: [],
    rejected: 0,
    exposed: 0,
    partial: 0,
    faults: [],
  };
  readonly #ids: Map<string, KnownId | AcceptedId>;
  readonly #keys: Map<string, KnownClaim>;
  readonly #verifiedOn: Map<string, number>;

  constructor(
    ids: KnownId[],
    claims: KnownClaim[],
    verifiedLines: VerifiedLine[],
    private readonly partial: boolean,
  ) {
    this.#ids = new Map(ids.map((use) => [use.id, use]));
    this.#keys = new Map(claims.map((use) => [nameOf(use), use]));
    this.#verifiedOn = new Map(verifiedLines.map((key) => [nameOf(key), key.line]));
  }

  judge(row: Entry | RejectedRow): void {
    if (isRejected(row)) {
      this.#reject([row]);
      return;
    }
    const account = this.#ids.get(row.id) ?? this.#findEarlierSelf(row);
    if (!account) {
      this.#judgeNew(row);
      return;
    }
    if (isUnclaimed(account)) {
      this.#judgeAgain({ ...row, id: account.id }, account);
      return;
    }

    // The user never wrote a derived id. So if an earlier line has the same one, report the keys that clash, and not
    // the id.
    const overKeys = row.idGiven || account.line === null ? [] : this.#sort(row, row.keys).clashes;
    this.#reject(row.lost, overKeys, [clashOverId(row, account)]);
  }

  #judgeNew(row: Entry): void {
    const { free, clashes } = this.#sort(row, row.keys);
    if (free.length > 0 && (this.partial || row.lost.length + clashes.length === 0)) {
      this.verdicts.created.push(clashes.length > 0 ? { ...row, keys: placeAfter([], free) } : row);
      this.#accept(row, free, clashes);
      return;
    }
    if (free.length > 0) this.verdicts.exposed++;
    this.#reject(this.partial ? [...row.lost, ...clashes] : row.lost, clashes);
  }

  /** For a row whose account exists already, and which no earlier row of the file has matched. */
  #judgeAgain(row: Entry, account: KnownId): void {
    const overRefs = clashOverRefs(row, account);
    if (overRefs) {
      this.#reject([overRefs]);
      return;
    }
    if (row.suspended && !account.suspended) {
      this.#reject([clashOverId(row, account, 'and is not suspended')]);
      return;
    }
    const owned = this.#ownedBy(account, row);
    const missing = row.keys.filter((key) => !owned.includes(key));
    const isSameOwner = account.scope === row.scope && account.keyCount === owned.length;
    const mayDiffer = this.partial && isSameOwner && account.changedTypes !== null;

    if (mayDiffer) {
      const { free, clashes } = this.#sort(row, missing, account);
      if (free.length > 0)
        this.verdicts.extended.push({ ...row, keys: placeAfter(owned, free), version: account.version });
      else if (hasSameData(row, account)) this.#keepKeys(row, account);
      else {
        this.#reject([clashOverId(row, account, 'with other data')]);
        return;
      }
      this.#accept(row, [...owned, ...free], clashes);
      return;
    }

    const difference = findDifference(row, account, missing);
    if (difference || row.lost.length > 0) {
      this.#reject(row.lost, [clashOverId(row, account, difference)]);
      return;
    }
    this.#keepKeys(row, account);
    this.#accept(row, owned, []);
  }

  /** The account gains no key, but may gain refs. */
  #keepKeys(row: Entry, { refs, version }: KnownId): void {
    const gainsRefs = Object.keys(row.refs ?? {}).some((name) => !Object.hasOwn(refs ?? {}, name));
    if (gainsRefs) this.verdicts.extended.push({ ...row, keys: [], version });
    else this.verdicts.unchanged.push(row);
  }

  /**
   * Mending a bad key changes a row's derived id. The account of the earlier run is then recognized by its keys and its
   * data.
   */
  #findEarlierSelf(row: Entry): KnownId | undefined {
    if (!this.partial || row.idGiven) return undefined;
    return row.keys
      .flatMap((key) => this.#ids.get(this.#keys.get(nameOf(key))?.accountId ?? '') ?? [])
      .filter(isUnclaimed)
      .filter(({ id, scope }) => isDerivedId(id) && scope === row.scope)
      .find(
        (account) => account.keyCount === this.#ownedBy(account, row).length && hasSameData(row, account),
      );
  }

  #ownedBy({ id }: KnownId, row: Entry): ImportedKey[] {
    return row.keys.filter((key) => {
      const use = this.#keys.get(nameOf(key));
      return use?.state === 'owned' && use.accountId === id && use.type === key.type;
    });
  }

  #sort(
    { line }: Entry,
    keys: ImportedKey[],
    addTo?: KnownId,
  ): { free: ImportedKey[]; clashes: RejectedRow[] } {
    const found = keys.map(
      (key) =>
        clashOverKey(line, key, this.#keys.get(nameOf(key))) ??
        clashOverProof(line, key, this.#verifiedOn.get(nameOf(key))) ??
        (addTo && clashOverAddition(line, key, addTo)),
    );
    return {
      free: keys.filter((_, at) => !found[at]),
      clashes: found.filter((clash) => clash !== undefined),
    };
  }

  #accept({ id, line, lost }: Entry, keys: ImportedKey[], clashes: RejectedRow[]): void {
    if (lost.length + clashes.length > 0) this.verdicts.partial++;
    for (const fault of [...lost, ...clashes]) {
      this.verdicts.faults.push({ ...fault, message: `${fault.message} The row is imported without it.` });
    }
    this.#ids.set(id, { id, line });
    for (const key of keys) {
      const { set, scope } = key;
      this.#keys.set(nameOf(key), {
        set,
        scope,
        key: key.key,
        type: key.type,
        state: 'owned',
        accountId: id,
        operationId: null,
        line,
      });
    }
  }

  /** Reports the first kind of fault that the row has. */
  #reject(...kinds: RejectedRow[][]): void {
    const [first, ...others] = kinds.find((faults) => faults.length > 0) ?? [];
    if (first) this.verdicts.faults.push(joinFaults([first, ...others]));
    this.verdicts.rejected++;
  }
}

/** An open account that no earlier line has. */
const isUnclaimed = (use: KnownId | AcceptedId): use is KnownId & { line: null; state: 'open' } =>
  use.line === null && use.state === 'open';

/** Closes the gaps that lost keys have left, so that the first key of a type that an account gets is its primary. */
function placeAfter(owned: ImportedKey[], keys: ImportedKey[]): ImportedKey[] {
  return keys.map((key, at) => {
    const place = [...owned, ...keys.slice(0, at)].filter((other) => other.type === key.type).length;
    return { ...key, place };
  });
}

const hasSameData = (row: Candidate, account: KnownId) =>
  isDeepStrictEqual(account.data, JSON.parse(row.json));

function findDifference(row: Candidate, account: KnownId, [missing]: ImportedKey[]): string | undefined {
  if (account.scope !== row.scope) return 'in another scope';
  if (missing) return `without this row's ${missing.type}`;
  if (account.keyCount !== row.keys.length) return 'with a key that this row lacks';
  return hasSameData(row, account) ? undefined : 'with other data';
}
