import { Body, Controller, Delete, HttpCode, Post, Req, Res } from '@nestjs/common';
import { ApiSecurity } from '@nestjs/swagger';
import type { Request, Response } from 'express';
import { z } from 'zod';
import type { KeyType } from '../../../libs/config/key-type.ts';
import { MAIL_NOT_SET_UP } from '../../../libs/mail/mailer.ts';
import { accountSchema } from '../../../libs/model/account.ts';
import { refuseInvalid } from '../../../libs/model/outcome.ts';
import type { Answer } from '../../../libs/operations/request.ts';
import { Services } from '../../../libs/operations/services.ts';
import { Checker } from '../../../libs/registry/checker.ts';
import { checkResult, dryRun, type CheckResult } from '../../../libs/registry/dry-run.ts';
import { Verifier } from '../../../libs/registry/verifier.ts';
import { Id, keys } from '../http/fields.ts';
import { HttpWrites } from '../http/http-writes.ts';
import { Awaited, Documented, Refuses, Repeatable } from '../http/openapi.ts';
import { reject } from '../http/problem.ts';
import { attemptSchema, confirmBody, type ConfirmBody } from '../verifications/verifications.schemas.ts';
import { fillBlanks, findUnasked, formOf } from './form.ts';
import { pendingSchema, replyInPublic } from './public-reply.ts';
import { RateLimits } from './rate-limits.ts';

const formBody = z.strictObject({ keys }).meta({ id: 'SignUpForm' });
type FormBody = z.output<typeof formBody>;

const NO_PASSWORD = refuseInvalid([
  { field: 'secrets.password', code: 'invalid', message: 'Choose a password.' },
]);

@Controller('public')
@ApiSecurity({})
export class SignUpController {
  private readonly form: KeyType[];
  private readonly limits: RateLimits;
  private readonly inPublic = (answer: Answer) => replyInPublic(answer, this.form);

  constructor(
    private readonly services: Services,
    private readonly checker: Checker,
    private readonly verifier: Verifier,
    private readonly writes: HttpWrites,
  ) {
    const { signUp } = services.config;
    if (!signUp) throw new RangeError('The public routes are served only with signUp configured');
    this.form = formOf(services.config);
    this.limits = new RateLimits(services, signUp.limits);
  }

  @Post('checks')
  @HttpCode(200)
  @Documented('Check fields of the form. Only public keys are looked up', 200, checkResult)
  async checkSignUp(
    @Body({ schema: formBody }) { keys }: FormBody,
    @Req() request: Request,
  ): Promise<CheckResult> {
    await this.limits.countRequest(request);
    const errors = findUnasked(this.form, keys);
    if (errors.length > 0) return { ok: false, errors, normalized: {}, suggestions: {} };
    return dryRun(this.checker, { keys, data: {}, publicOnly: true });
  }

  @Post('sign-ups')
  @Documented(
    'Start a sign-up. The answer is the same whether or not the address is free',
    201,
    attemptSchema,
  )
  @Awaited(pendingSchema)
  @Refuses(501)
  async startSignUp(
    @Body({ schema: formBody }) { keys }: FormBody,
    @Res() response: Response,
  ): Promise<void> {
    if (!this.services.mailer) reject(501, MAIL_NOT_SET_UP);
    await this.limits.countRequest(response.req);
    const unasked = findUnasked(this.form, keys);
    let counted: Promise<void> | undefined;
    const decide = async () => {
      if (unasked.length > 0) return refuseInvalid(unasked);
      const decision = await this.verifier.start('public', { keys: fillBlanks(this.form, keys) });
      // Counted here and once, so that a repeat, a typing mistake or a taken name uses nothing up.
      if (decision.kind === 'planned' && decision.plan.kind === 'verify' && decision.busy.length === 0) {
        await (counted ??= this.limits.countSignUp(response.req, decision.plan.verification.email));
      }
      return decision;
    };
    await this.writes.operate(response, decide, this.inPublic);
  }

  @Post('sign-ups/:id/confirm')
  @Documented('Create the account, with its address verified', 201, accountSchema)
  @Awaited(pendingSchema)
  async confirmSignUp(
    @Id() id: string,
    @Body({ schema: confirmBody }) body: ConfirmBody,
    @Res() response: Response,
  ) {
    await this.limits.countRequest(response.req);
    const lacksPassword = this.services.config.signUp?.password && !body.secrets?.password;
    await this.writes.operate(
      response,
      async (idempotency) =>
        lacksPassword ? NO_PASSWORD : this.verifier.confirm('public', id, body, idempotency),
      this.inPublic,
    );
  }

  @Delete('sign-ups/:id')
  @Documented('Withdraw a sign-up, and free its keys', 204)
  @Repeatable()
  @Refuses(409)
  async withdrawSignUp(@Id() id: string, @Res() response: Response): Promise<void> {
    await this.limits.countRequest(response.req);
    await this.writes.transact(response, (tx) => this.verifier.withdraw(tx, 'public', id), this.inPublic);
  }
}
