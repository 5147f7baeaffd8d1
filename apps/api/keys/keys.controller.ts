import { Controller, Delete, Get, Query, Res } from '@nestjs/common';
import type { Response } from 'express';
import { explainKey } from '../../../libs/operations/explain.ts';
import { Services } from '../../../libs/operations/services.ts';
import { Checker } from '../../../libs/registry/checker.ts';
import { endRetention } from '../../../libs/transactions/keys.ts';
import { Needs } from '../http/api-keys.ts';
import { HttpWrites } from '../http/http-writes.ts';
import { Documented, Refuses, Repeatable } from '../http/openapi.ts';
import { keyQuery, readKeyQuery, type KeyQuery } from './key-query.ts';
import { keySchema, viewKey, type KeyView } from './key.view.ts';

@Controller('v1')
export class KeysController {
  constructor(
    private readonly services: Services,
    private readonly checker: Checker,
    private readonly writes: HttpWrites,
  ) {}

  @Get('keys')
  @Needs('read')
  @Documented('Explain a key: its holder, its look-alikes and its former owners', 200, keySchema)
  @Refuses(422)
  async explainKey(@Query({ schema: keyQuery }) query: KeyQuery): Promise<KeyView> {
    const { db, digest, settings, config, temporal } = this.services;
    const read = readKeyQuery(config, query);
    const sources = {
      db,
      digest,
      settings,
      checker: this.checker,
      temporal: () => Promise.resolve(temporal),
    };
    return viewKey(read.wanted, await explainKey(sources, read));
  }

  @Delete('retentions')
  @Needs('admin')
  @Documented('End the retention of a key now', 204)
  @Repeatable()
  @Refuses(404, 409)
  async endRetention(@Query({ schema: keyQuery }) query: KeyQuery, @Res() response: Response): Promise<void> {
    const { wanted } = readKeyQuery(this.services.config, query);
    await this.writes.transact(response, (tx) => endRetention(tx, wanted));
  }
}
