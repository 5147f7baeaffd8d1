import type { Matching } from '../keys/index.ts';
import type { Sql } from '../store/database.ts';
import { findRevision, listEntries } from '../store/lists.ts';

/** Other requests get their turn between two pages of a long list. */
const ENTRIES_PER_READ = 5000;

type EntriesByForm = Map<string, string>;

/**
 * Entries are stored as typed, because one list may serve fields of several kinds. Their forms are kept in memory, and
 * every look-up asks the database whether they are still current.
 */
export class Lists {
  private readonly loaded = new Map<string, { revision: string; forms: Promise<EntriesByForm> }>();

  constructor(private readonly sql: Sql) {}

  /** An entry that the value matches, as it was typed. */
  async find(list: string, matching: Matching, value: string): Promise<string | undefined> {
    const revision = await findRevision(this.sql, list);
    if (!revision) return undefined;

    const forms = await this.formsSince(revision, list, matching);
    return matching
      .formsOfValue(value)
      .map((form) => forms.get(form))
      .find(Boolean);
  }

  /**
   * Loads a list once at a time, however fast it is edited. If another request began a load while this one waited, that
   * load is new enough.
   */
  private async formsSince(revision: string, list: string, matching: Matching): Promise<EntriesByForm> {
    const id = `${list} ${matching.id}`;
    const known = this.loaded.get(id);
    if (known?.revision === revision) return known.forms;
    await known?.forms;
    const latest = this.loaded.get(id);
    if (latest && latest !== known) return latest.forms;

    const forms = this.load(list, matching);
    this.loaded.set(id, { revision, forms });
    forms.catch(() => this.loaded.delete(id));
    return forms;
  }

  private async load(list: string, { formsOfEntry }: Matching): Promise<EntriesByForm> {
    const forms = new Map<string, string>();
    let after: string | undefined = '';
    while (after !== undefined) {
      const page = await listEntries(this.sql, list, after, ENTRIES_PER_READ);
      for (const entry of page) for (const form of formsOfEntry(entry)) forms.set(form, entry);
      after = page[ENTRIES_PER_READ - 1];
    }
    return forms;
  }
}
