import { Body, Controller, Delete, Get, Patch, Post, Res } from '@nestjs/common';
import type { Response } from 'express';
import { z } from 'zod';
import { groupKeys } from '../../../libs/model/account-keys.ts';
import { accountId, reservationSchema, type Reservation } from '../../../libs/model/account.ts';
import { readKeys } from '../../../libs/model/read-keys.ts';
import { Services } from '../../../libs/operations/services.ts';
import { Planner } from '../../../libs/registry/planner.ts';
import { findAccount } from '../../../libs/store/accounts.ts';
import { findReservation, withHeldKeys } from '../../../libs/store/reservations.ts';
import {
  extendReservation,
  NO_SUCH_RESERVATION,
  releaseReservation,
} from '../../../libs/transactions/reservations.ts';
import { Needs } from '../http/api-keys.ts';
import { Id, keyLists, override, scope } from '../http/fields.ts';
import { HttpWrites } from '../http/http-writes.ts';
import { Awaited, Documented, Refuses, Repeatable } from '../http/openapi.ts';
import { Rejection } from '../http/problem.ts';
import { replyTo } from '../http/reply.ts';

const DEFAULT_TTL_SECONDS = 600;
/** Thirty days. A longer hold is ownership, and should be an account. */
const MAX_TTL_SECONDS = 30 * 24 * 3600;

const ttlSeconds = z.int().min(1).max(MAX_TTL_SECONDS).describe('Counted from now.');
const createBody = z
  .strictObject({
    keys: keyLists,
    scope,
    ttlSeconds: ttlSeconds.default(DEFAULT_TTL_SECONDS),
    accountId: accountId.optional().describe("This account's own and retained keys are no obstacle."),
    override,
  })
  .refine((body) => !body.accountId || typeof body.scope !== 'string', {
    path: ['scope'],
    error: "A reservation for an account is in that account's scope: leave this out",
  })
  .meta({ id: 'NewReservation', example: { keys: { username: 'noor' }, ttlSeconds: 60 } });
const extendBody = z.strictObject({ ttlSeconds }).meta({ id: 'Extension' });
type CreateBody = z.output<typeof createBody>;
type ExtendBody = z.output<typeof extendBody>;

@Controller('v1/reservations')
export class ReservationsController {
  constructor(
    private readonly services: Services,
    private readonly planner: Planner,
    private readonly writes: HttpWrites,
  ) {}

  @Post()
  @Needs('write')
  @Documented('Hold keys for a while', 201, reservationSchema)
  @Awaited()
  @Refuses(404)
  async createReservation(
    @Body({ schema: createBody }) { ttlSeconds, ...draft }: CreateBody,
    @Res() response: Response,
  ) {
    await this.writes.operate(
      response,
      () => this.planner.reserve(draft, ttlSeconds),
      async (answer) =>
        this.writes.replyTo(
          answer.kind === 'reserved' ? { ...answer, held: await this.asked(draft) } : answer,
        ),
    );
  }

  @Get(':id')
  @Needs('read')
  @Documented('Read a reservation', 200, reservationSchema)
  async readReservation(@Id() id: string): Promise<Reservation> {
    const reservation = await findReservation(this.services.db, id);
    if (!reservation) throw new Rejection(replyTo(NO_SUCH_RESERVATION));
    return reservation;
  }

  @Patch(':id')
  @Needs('write')
  @Documented('Set a new expiry', 200, reservationSchema)
  @Repeatable()
  @Refuses(409)
  async extendReservation(
    @Id() id: string,
    @Body({ schema: extendBody }) body: ExtendBody,
    @Res() response: Response,
  ) {
    await this.writes.transact(
      response,
      (tx) => extendReservation(tx, id, body.ttlSeconds),
      async (answer) =>
        this.writes.replyTo(
          answer.kind === 'extended' ? await withHeldKeys(this.services.db, answer) : answer,
        ),
    );
  }

  @Delete(':id')
  @Needs('write')
  @Documented('Release a reservation', 204)
  @Repeatable()
  @Refuses(409)
  async releaseReservation(@Id() id: string, @Res() response: Response): Promise<void> {
    await this.writes.transact(response, (tx) => releaseReservation(tx, id));
  }

  /**
   * Works out the reservation's keys from the request. A repeat then gets the same answer, even after Dibs has deleted
   * the values.
   */
  private async asked(draft: Omit<CreateBody, 'ttlSeconds'>): Promise<Pick<Reservation, 'scope' | 'keys'>> {
    const { db, config } = this.services;
    // The reservation exists by now, and a failure to read must not hide that.
    const holder = draft.accountId
      ? await findAccount(db, draft.accountId).catch(() => undefined)
      : undefined;
    const { scope, valid } = readKeys(config.keys, draft.keys, draft.scope ?? holder?.account.scope);
    const held = valid.map(
      ({ type, key: { value, normalized } }) => [type.name, { value, normalized }] as const,
    );
    return { scope, keys: groupKeys(held) };
  }
}
