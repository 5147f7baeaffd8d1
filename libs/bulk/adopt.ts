// Makes accounts of a provisioner's own users, as an import of them would.
import type { ListedUser } from '../client/resources.ts';
import type { Config } from '../config/config.ts';
import type { Row } from '../readers/row.ts';
import type { Database } from '../store/database.ts';
import { importRows } from './import.ts';

export type Adoption = { accountId: string } | { refusal: string };

/** One result for each user, in their order. A user with a key that is taken or invalid gets no account. */
export async function adoptUsers(
  db: Database,
  types: Config['keys'],
  name: string,
  users: ListedUser[],
): Promise<Adoption[]> {
  const rows = users.map((user, line) => toRow(user, name, line));
  const adoptions: Adoption[] = [];
  await importRows(db, {
    types,
    dryRun: false,
    rows,
    onBatch({ created, extended, unchanged, faults }) {
      for (const { line, id } of [...created, ...extended, ...unchanged]) adoptions[line] = { accountId: id };
      for (const { line, field, message, clashesWithLine } of faults) {
        const rival = clashesWithLine === undefined ? undefined : users[clashesWithLine];
        adoptions[line] = {
          refusal: `${field ?? 'keys'}: ${rival ? `The user ${rival.ref} has this too.` : message}`,
        };
      }
      return Promise.resolve();
    },
  });
  return adoptions;
}

function toRow(
  { ref, accountId, keys, verified = [], suspended, data = {} }: ListedUser,
  name: string,
  line: number,
): Row {
  const given = Object.entries(keys).map(([type, values]) => [type, [values ?? []].flat()] as const);
  return {
    line,
    id: accountId,
    keys: Object.fromEntries(
      given.flatMap(([type, [primary]]) => (primary === undefined ? [] : [[type, primary]])),
    ),
    others: Object.fromEntries(given.map(([type, values]) => [type, values.slice(1)])),
    verified: Object.fromEntries(given.filter(([type]) => verified.includes(type))),
    refs: { [name]: ref },
    data: Object.fromEntries(Object.entries(data).filter(([, value]) => value !== null)),
    ...(suspended && { suspended }),
  };
}
