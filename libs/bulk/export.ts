import type { Config } from '../config/config.ts';
import { keysOfType } from '../model/account-keys.ts';
import type { Account } from '../model/account.ts';
import { toCsv } from '../readers/spreadsheet.ts';
import { beginSnapshot, findOwnedTypes, isAnySuspended, listAccounts } from '../store/account-pages.ts';
import type { Transaction } from '../store/database.ts';
import { findOutdatedTypes } from '../store/key-types.ts';
import { asText } from './candidate.ts';

export type Format = 'jsonl' | 'csv';

const ACCOUNTS_PER_PAGE = 1000;

interface Column {
  name: string;
  of: (account: Account) => string | undefined;
}

const SUSPENDED: Column = { name: 'suspended', of: ({ suspended }) => (suspended ? 'true' : undefined) };

/** The text of an export. It shows one moment, so no key appears under both its former and its next owner. */
export async function* exportAccounts(
  tx: Transaction,
  types: Config['keys'],
  format: Format,
): AsyncGenerator<string> {
  await beginSnapshot(tx);
  const columns = format === 'csv' ? await csvColumns(tx, types) : undefined;
  if (columns) yield toCsv([columns.map(({ name }) => name)]);

  for (let after: string | null = '0'; after !== null;) {
    const { items, next } = await listAccounts(tx, { after, limit: ACCOUNTS_PER_PAGE });
    yield columns
      ? toCsv(items.map((account) => columns.map((column) => column.of(account))))
      : items.map((account) => `${JSON.stringify(account)}\n`).join('');
    after = next;
  }
}

/** Stored keys get a column even if the configuration has dropped their type, or has changed its parts. */
async function csvColumns(tx: Transaction, types: Config['keys']): Promise<Column[]> {
  const outdated = await findOutdatedTypes(tx, types);
  const owned = await findOwnedTypes(tx);
  const names = [...new Set([...types.keys(), ...owned.keys()])].sort();
  const keys = names.flatMap((name): Column[] => {
    const type = types.get(name);
    const valueOf = (account: Account) => account.keys[name]?.value;
    if (type?.kind !== 'composite' || outdated.includes(name))
      return [{ name, of: (account) => asText(valueOf(account)) }];
    return Object.keys(type.parts).map((part) => ({
      name: `${name}.${part}`,
      of: (account) => (valueOf(account) as Record<string, string> | undefined)?.[part],
    }));
  });
  return [
    { name: 'id', of: ({ id }) => id },
    { name: 'scope', of: ({ scope }) => scope ?? undefined },
    ...keys,
    { name: 'data', of: ({ data }) => (Object.keys(data).length > 0 ? JSON.stringify(data) : undefined) },
    { name: 'createdAt', of: ({ createdAt }) => createdAt },
    { name: 'refs', of: ({ refs }) => asText(refs) },
    ...names.map((name) => ({
      name: `verified.${name}`,
      of: (account: Account) => verifiedCell(account, name),
    })),
    ...names
      .filter((name) => owned.get(name)?.several)
      .map((name) => ({
        name: `others.${name}`,
        of: (account: Account) => asText(account.keys[name]?.others?.map(({ value }) => value)),
      })),
    ...((await isAnySuspended(tx)) ? [SUSPENDED] : []),
  ];
}

/** A flag for one key, and for several the list of those that are verified. */
function verifiedCell(account: Account, type: string): string | undefined {
  const keys = keysOfType(account.keys, type);
  if (keys.length < 2) return keys[0]?.verified.toString();
  return JSON.stringify(keys.filter(({ verified }) => verified).map(({ value }) => value));
}
