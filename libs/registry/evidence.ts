// Gathers what Dibs knows about a page of listed users, in a few statements for the whole page.
import type { ListedUser } from '../client/resources.ts';
import type { Config } from '../config/config.ts';
import type { Claim } from '../model/claim.ts';
import type { Comparison } from '../model/comparison.ts';
import { keyDigest, nameOf, type Digest } from '../model/key.ts';
import { readKeys } from '../model/read-keys.ts';
import type { Evidence } from '../model/situations.ts';
import { findClaims } from '../store/claims.ts';
import type { Sql } from '../store/database.ts';
import { findByIds, findByRefs, findOrigins, hasOwnedAll } from '../store/evidence.ts';

export type Gathered = Evidence & { keyDigests?: string[] };

const NOTHING_ELSE = { byKey: [], isBusy: false, hasFailed: false, hasFormerKeys: false };

interface Sources {
  db: Sql;
  config: Config;
  digest: Digest;
}

export async function gatherEvidence(
  sources: Sources,
  comparison: Comparison,
  users: ListedUser[],
): Promise<Gathered[]> {
  const byRefs = await findByRefs(
    sources.db,
    comparison,
    users.map(({ ref }) => ref),
  );
  const all = users.map((user) => ({ ...NOTHING_ELSE, user, byRef: byRefs.get(user.ref) }));
  const unlinked = all.filter(({ byRef }) => byRef?.state !== 'open');
  if (unlinked.length === 0) return all;
  return [
    ...all.filter(({ byRef }) => byRef?.state === 'open'),
    ...(await lookFurther(sources, comparison, unlinked)),
  ];
}

async function lookFurther(
  { db, config, digest }: Sources,
  comparison: Comparison,
  unlinked: Evidence[],
): Promise<Gathered[]> {
  const keysOfEach = unlinked.map(({ user }) => readUserKeys(config, user));
  const origins = await findOrigins(
    db,
    comparison.createdAt,
    unlinked.map(({ user }) => user),
  );
  const found = await findClaims(
    db,
    keysOfEach.flat().map(({ wanted }) => wanted),
  );
  const claims = new Map(found.map((claim) => [nameOf(claim), claim]));
  const ids = [...origins.map(({ accountId }) => accountId), ...found.map(ownerOf)];
  const accounts = await findByIds(db, comparison, [...new Set(ids.filter((id) => id !== null))]);

  const gathered: Gathered[] = [];
  for (const [place, { user, byRef }] of unlinked.entries()) {
    const keys = keysOfEach[place] ?? [];
    const { accountId, hasFailed = false, isBusy = false } = origins[place] ?? {};
    const proofs = new Map<string, boolean>();
    for (const { type, wanted } of keys) {
      const claim = claims.get(nameOf(wanted));
      const ownerId = claim && ownerOf(claim);
      const proves =
        comparison.options.match?.includes(type.name) === true ||
        (claim?.verified && user.verified?.includes(type.name));
      if (ownerId) proofs.set(ownerId, proves === true || proofs.get(ownerId) === true);
    }
    const keyDigests = keys.map(({ wanted }) => keyDigest(wanted, digest));
    gathered.push({
      user,
      byRef,
      byId: accountId ? accounts.get(accountId) : undefined,
      byKey: [...proofs].flatMap(([id, isProven]) =>
        [accounts.get(id) ?? []].flat().map((one) => ({ ...one, isProven })),
      ),
      isBusy: isBusy || keys.some(({ wanted }) => claims.get(nameOf(wanted))?.operationId),
      hasFailed,
      hasFormerKeys: byRef !== undefined && (await hasOwnedAll(db, byRef.account.id, keyDigests)),
      keyDigests,
    });
  }
  return gathered;
}

const ownerOf = ({ state, accountId }: Claim) => (state === 'owned' ? accountId : null);

/** Leaves out the values that are no valid keys. */
function readUserKeys(config: Config, { keys }: ListedUser) {
  const given = Object.entries(keys).flatMap(([type, value]) =>
    value === null ? [] : [[type, value] as const],
  );
  return readKeys(config.keys, Object.fromEntries(given)).valid;
}
