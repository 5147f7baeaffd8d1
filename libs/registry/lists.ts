import { fingerprint, normalize, type KeyRules } from '../keys/index.ts';
import type { Sql } from '../store/database.ts';
import { findRevision, listEntries } from '../store/lists.ts';

/**
 * Entries are stored as typed, because one list may serve fields of several kinds. Their normalized forms are kept in
 * memory, and every look-up asks the database whether they are still current.
 */
export class Lists {
  private readonly loaded = new Map<string, { revision: string; keys: Promise<Set<string>> }>();

  constructor(private readonly sql: Sql) {}

  async has(list: string, rules: KeyRules, value: unknown): Promise<boolean> {
    const read = normalize(rules, value);
    const revision = await findRevision(this.sql, list);
    if (!read.ok || !revision) return false;

    const id = `${list} ${fingerprint(rules)}`;
    let entry = this.loaded.get(id);
    if (entry?.revision !== revision) {
      entry = { revision, keys: this.load(list, rules) };
      this.loaded.set(id, entry);
      entry.keys.catch(() => this.loaded.delete(id));
    }
    return (await entry.keys).has(read.key.normalized);
  }

  private async load(list: string, rules: KeyRules): Promise<Set<string>> {
    const entries = (await listEntries(this.sql, list)).map((entry) => normalize(rules, entry));
    return new Set(entries.flatMap((read) => (read.ok ? read.key.normalized : [])));
  }
}
