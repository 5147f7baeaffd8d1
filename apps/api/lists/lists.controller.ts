import { Body, Controller, Delete, Get, Param, Post, Put, Query, Res } from '@nestjs/common';
import type { Response } from 'express';
import { z } from 'zod';
import { listName } from '../../../libs/config/rule.ts';
import { isStorable } from '../../../libs/model/data.ts';
import { Services } from '../../../libs/operations/services.ts';
import { fieldOf, matchList, rulesOfList, type ListMatches } from '../../../libs/registry/list-matches.ts';
import type { Transaction } from '../../../libs/store/database.ts';
import { addEntries, findListNames, listEntries, removeEntry } from '../../../libs/store/lists.ts';
import { Needs } from '../http/api-keys.ts';
import { HttpWrites } from '../http/http-writes.ts';
import { Documented, Repeatable } from '../http/openapi.ts';
import { limit, pageOf, toPage, type Page } from '../http/page.ts';

/** The longest key is an exact one. */
const MAX_ENTRY_LENGTH = 255;

const entry = z
  .string()
  .max(MAX_ENTRY_LENGTH)
  .refine(
    (value) => isStorable(value) && value.trim() !== '',
    'An entry cannot be blank or hold a NUL character',
  );

const listQuery = z.strictObject({ after: entry.optional(), limit });
type ListQuery = z.output<typeof listQuery>;

/** The limit on a body's size bounds their number. */
const addBody = z.strictObject({ values: z.array(entry).min(1) }).meta({ id: 'NewEntries' });
type AddBody = z.output<typeof addBody>;

const listSchema = z
  .object({
    name: z.string(),
    rules: z.array(z.object({ field: z.string(), mustBeIn: z.boolean() }).meta({ id: 'ListRule' })),
  })
  .meta({ id: 'NamedList' });

export type ListView = z.output<typeof listSchema>;

const matchQuery = z.strictObject({ value: entry });
type MatchQuery = z.output<typeof matchQuery>;

const matchesSchema = z
  .object({
    matches: z
      .array(z.object({ entry: z.string(), field: z.string().optional() }).meta({ id: 'ListMatch' }))
      .describe('The entries that the value matches, each with the field of the rule by which it does.'),
    flaws: z
      .array(z.object({ field: z.string(), message: z.string() }).meta({ id: 'EntryFlaw' }))
      .describe('For each rule under which the value would not work as an entry, why not.'),
  })
  .meta({ id: 'ListMatches' });

const List = () => Param('list', { schema: listName });
const Entry = () => Param('value', { schema: entry });

@Controller('v1/lists')
export class ListsController {
  constructor(
    private readonly services: Services,
    private readonly writes: HttpWrites,
  ) {}

  @Get()
  @Needs('read')
  @Documented('List the lists that have entries or that a rule names', 200, pageOf(listSchema))
  async listLists(): Promise<Page<ListView>> {
    const { db, config } = this.services;
    const rules = config.rules.filter((rule) => typeof rule !== 'function');
    const names = new Set([...rules.map(({ list }) => list), ...(await findListNames(db))]);
    const items = [...names].sort().map((name) => ({
      name,
      rules: rulesOfList(config, name).map((rule) => ({ field: fieldOf(rule), mustBeIn: rule.mustBeIn })),
    }));
    return { items, next: null };
  }

  @Get(':list/entries')
  @Needs('read')
  @Documented("Read a list's entries", 200, pageOf(z.object({ value: z.string() }).meta({ id: 'Entry' })))
  async listEntries(
    @List() list: string,
    @Query({ schema: listQuery }) query: ListQuery,
  ): Promise<Page<{ value: string }>> {
    const values = await listEntries(this.services.db, list, query.after, query.limit + 1);
    return toPage(
      values,
      query.limit,
      (value) => value,
      (value) => ({ value }),
    );
  }

  @Get(':list/matches')
  @Needs('read')
  @Documented('Find entries by any spelling, and check a new one', 200, matchesSchema)
  matchEntries(
    @List() list: string,
    @Query({ schema: matchQuery }) { value }: MatchQuery,
  ): Promise<ListMatches> {
    return matchList(this.services.db, this.services.config, list, value);
  }

  @Post(':list/entries')
  @Needs('admin')
  @Documented('Add many entries, all or none', 204)
  @Repeatable()
  addEntries(
    @List() list: string,
    @Body({ schema: addBody }) { values }: AddBody,
    @Res() response: Response,
  ): Promise<void> {
    return this.edit(response, (tx) => addEntries(tx, list, values));
  }

  @Put(':list/entries/:value')
  @Needs('admin')
  @Documented('Add an entry', 204)
  @Repeatable()
  addEntry(@List() list: string, @Entry() value: string, @Res() response: Response): Promise<void> {
    return this.edit(response, (tx) => addEntries(tx, list, [value]));
  }

  @Delete(':list/entries/:value')
  @Needs('admin')
  @Documented('Remove an entry, spelled as it was added', 204)
  @Repeatable()
  removeEntry(@List() list: string, @Entry() value: string, @Res() response: Response): Promise<void> {
    return this.edit(response, (tx) => removeEntry(tx, list, value));
  }

  private edit(response: Response, change: (tx: Transaction) => Promise<void>): Promise<void> {
    return this.writes.transact(response, (tx) => change(tx).then(() => ({ kind: 'done' })));
  }
}
