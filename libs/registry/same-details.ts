// Verifications for the same details share one code, so that a person can use any of their mails. Each guess is still
// compared with one code and counted against one verification, so nobody gains guesses or can use up another's.
import { isDeepStrictEqual } from 'node:util';
import type { Config } from '../config/config.ts';
import type { Operation } from '../model/operation.ts';
import { readKeys } from '../model/read-keys.ts';
import type { NewVerification, TypedDraft, Verification } from '../model/verification.ts';
import type { Sql } from '../store/database.ts';
import { findConfirmation } from '../store/operations.ts';
import { findLiveVerifications, findSharingCode } from '../store/verifications.ts';

/** The id from which the code of a live verification for the same details is derived. */
export async function findEarlierCode(
  sql: Sql,
  config: Config,
  { channel, draft, email, accountId }: Omit<NewVerification, 'id'>,
  accountScope: string | null,
): Promise<string | undefined> {
  const detailsOf = ({ keys, scope, data }: TypedDraft) => {
    const read = readKeys(config.keys, keys, accountId ? accountScope : scope);
    return [read.scope, read.valid.map(({ type, key }) => [type.name, key.normalized]), data];
  };
  return (await findLiveVerifications(sql, email)).find(
    (earlier) =>
      earlier.channel === channel &&
      earlier.accountId === (accountId ?? null) &&
      earlier.draft &&
      isDeepStrictEqual(detailsOf(earlier.draft), detailsOf(draft)),
  )?.codeFrom;
}

/** A person may have filled in the form on two devices, and confirmed on the other. */
export async function findConfirmedElsewhere(
  sql: Sql,
  verification: Verification,
): Promise<Operation | undefined> {
  for (const { id } of verification.channel === 'public' ? await findSharingCode(sql, verification) : []) {
    const operation = await findConfirmation(sql, id);
    if (operation && operation.state !== 'failed') return operation;
  }
  return undefined;
}
