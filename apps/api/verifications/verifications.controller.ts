import { Body, Controller, Delete, Post, Res } from '@nestjs/common';
import type { Response } from 'express';
import { MAIL_NOT_SET_UP } from '../../../libs/mail/mailer.ts';
import { Services } from '../../../libs/operations/services.ts';
import { decideConfirmation } from '../../../libs/operations/verifications.ts';
import { Writes } from '../../../libs/operations/writes.ts';
import { Verifier } from '../../../libs/registry/verifier.ts';
import { withdrawVerification } from '../../../libs/transactions/verifications.ts';
import { Needs } from '../http/api-keys.ts';
import { Id } from '../http/fields.ts';
import { HttpWrites } from '../http/http-writes.ts';
import { Answers, Awaited, Documented, Refuses, Repeatable } from '../http/openapi.ts';
import { reject } from '../http/problem.ts';
import { Confirmations } from './confirmations.ts';
import {
  confirmBody,
  confirmedSchema,
  startBody,
  verificationSchema,
  type ConfirmBody,
  type StartBody,
} from './verifications.schemas.ts';

@Controller('v1/verifications')
export class VerificationsController {
  private readonly confirmations: Confirmations;

  constructor(
    private readonly services: Services,
    private readonly verifier: Verifier,
    private readonly writes: HttpWrites,
    operations: Writes,
  ) {
    this.confirmations = new Confirmations(services, operations);
  }

  @Post()
  @Needs('write')
  @Documented('Mail a code to an address, and hold the other keys meanwhile', 201, verificationSchema)
  @Awaited()
  @Refuses(404, 429, 501)
  async startVerification(
    @Body({ schema: startBody }) body: StartBody,
    @Res() response: Response,
  ): Promise<void> {
    if (!this.services.mailer) reject(501, MAIL_NOT_SET_UP);
    await this.writes.operate(response, () => this.verifier.start('api', body));
  }

  @Post(':id/confirm')
  @Needs('write')
  @Documented('Create or change the account, with its address verified', 201, confirmedSchema)
  @Answers(200, confirmedSchema)
  @Awaited()
  async confirmVerification(
    @Id() id: string,
    @Body({ schema: confirmBody }) body: ConfirmBody,
    @Res() response: Response,
  ) {
    await this.confirmations.answer(
      response,
      body,
      (idempotency) =>
        decideConfirmation(this.services, this.verifier, { ...body, channel: 'api', id }, idempotency),
      this.writes.replyTo,
    );
  }

  @Delete(':id')
  @Needs('write')
  @Documented('Withdraw an attempt, and free its keys', 204)
  @Repeatable()
  @Refuses(409)
  async withdrawVerification(@Id() id: string, @Res() response: Response): Promise<void> {
    await this.writes.transact(response, (tx) => withdrawVerification(tx, 'api', id));
  }
}
