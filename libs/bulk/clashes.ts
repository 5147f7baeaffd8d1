import type { Candidate } from '../model/candidate.ts';
import type { ImportedKey } from '../model/key.ts';
import type { RejectedRow } from '../readers/row.ts';
import type { KnownClaim, KnownId } from '../store/import.ts';
import { asText } from './candidate.ts';

const TRY_AGAIN = 'Run the import again later.';
const BEING_CHANGED = {
  code: 'pending',
  message: `A request is changing the account. ${TRY_AGAIN}`,
} as const;

/** An id that an earlier line of the batch has. */
export interface AcceptedId {
  id: string;
  line: number;
  state?: undefined;
}

/** `difference` says how the row differs from the open account that has its id. */
export function clashOverId(
  { line, id, idGiven }: Candidate,
  use: KnownId | AcceptedId,
  difference = 'already',
): RejectedRow {
  const about = { line, ...(idGiven && { field: 'id', value: id }) };
  if (use.line !== null) {
    return {
      ...about,
      code: 'duplicate',
      message: `Line ${use.line} has this id.`,
      clashesWithLine: use.line,
    };
  }
  if (use.state === null) {
    return {
      ...about,
      code: 'pending',
      message: `A request that has not finished has this id. ${TRY_AGAIN}`,
    };
  }
  const account = idGiven ? `Account ${id}` : `Account ${id}, which an earlier import made of these keys,`;
  const message =
    use.state === 'open'
      ? `${account} exists ${difference}. Change it through the API: an import only adds refs, and with --partial keys to an account of its own.`
      : `${account} was closed. To create it anew, give the row a new id.`;
  return { ...about, code: 'taken', message, clashesWithAccount: id };
}

export function clashOverKey(
  line: number,
  key: ImportedKey,
  use: KnownClaim | undefined,
): RejectedRow | undefined {
  if (!use || (use.state === null && use.operationId === null)) return undefined;
  const about = { line, field: `keys.${key.type}`, value: asText(key.value) };
  const account = use.accountId ?? '';
  switch (use.state) {
    case 'owned':
      return use.line === null
        ? {
            ...about,
            code: 'taken',
            message: `Account ${account} has this key.`,
            clashesWithAccount: account,
          }
        : {
            ...about,
            code: 'duplicate',
            message: `Line ${use.line} has this key.`,
            clashesWithLine: use.line,
          };
    case 'retained': {
      const message = `Account ${account} gave this key up, and it is not available yet.`;
      return { ...about, code: 'retained', message, clashesWithAccount: account };
    }
    case 'reserved':
    case null:
      return {
        ...about,
        code: 'pending',
        message: `A reservation or a request holds this key. ${TRY_AGAIN}`,
      };
  }
}

/** Anybody can type an address. So a row that has not verified a key cannot take it from a row that has. */
export function clashOverProof(line: number, key: ImportedKey, verifiedOn?: number): RejectedRow | undefined {
  if (key.verified || verifiedOn === undefined) return undefined;
  return {
    line,
    field: `keys.${key.type}`,
    value: asText(key.value),
    code: 'duplicate',
    message: `Line ${verifiedOn} has this key verified, and this line has not.`,
    clashesWithLine: verifiedOn,
  };
}

/** Why the row's refs cannot be those of the open account that has its id, if there is a reason. */
export function clashOverRefs({ line, refs = {} }: Candidate, account: KnownId): RejectedRow | undefined {
  for (const [name, value] of Object.entries(refs)) {
    const about = { line, field: `refs.${name}`, value, clashesWithAccount: account.id };
    if (!Object.hasOwn(account.refs ?? {}, name)) {
      if (account.inOperation) return { ...about, ...BEING_CHANGED };
    } else if (account.refs?.[name] !== value) {
      return {
        ...about,
        code: 'taken',
        message: `The account has another id at ${name}, and an import replaces none.`,
      };
    }
  }
  return undefined;
}

/** Why a key that is free is not added to an account of an earlier run, if there is a reason. */
export function clashOverAddition(line: number, key: ImportedKey, account: KnownId): RejectedRow | undefined {
  const about = {
    line,
    field: `keys.${key.type}`,
    value: asText(key.value),
    clashesWithAccount: account.id,
  };
  if (account.inOperation) return { ...about, ...BEING_CHANGED };
  if (!account.changedTypes?.includes(key.type)) return undefined;
  return {
    ...about,
    code: 'taken',
    message: `The account's ${key.type} has been changed through the API since its import.`,
  };
}
