// A stored plan names a key's set and type as the table of claims does, because every release must read it.
import type { WantedKey } from '../model/key.ts';
import type { Plan } from '../model/plan.ts';
import { slotOf } from './claims.ts';
import type { Sql } from './database.ts';

/** Here `type` is the set, and `slot` is the type if that is another. */
type StoredKey = Omit<WantedKey, 'set' | 'type'> & { type: string; slot?: string };

export function toStoredPlan(plan: Plan): string {
  const keys = plan.keys.map((key): StoredKey => {
    const { set, type, ...rest } = key;
    return { type: set, slot: slotOf(key), ...rest };
  });
  return JSON.stringify({ ...plan, keys });
}

/** Every statement that returns the column `plan` goes through this. */
export async function queryWithPlans<Row extends { plan: { keys: WantedKey[] } | null }>(
  sql: Sql,
  text: string,
  values: unknown[],
): Promise<Row[]> {
  const rows = await sql.query<{ plan: { keys: StoredKey[] } | null }>(text, values);
  return rows.map(
    ({ plan, ...row }) => ({ ...row, plan: plan && { ...plan, keys: plan.keys.map(fromStoredKey) } }) as Row,
  );
}

const fromStoredKey = ({ type: set, slot = set, ...rest }: StoredKey): WantedKey => ({
  set,
  type: slot,
  ...rest,
});
