import { Body, Controller, Delete, Get, HttpCode, Post, Req, Res, UseFilters } from '@nestjs/common';
import { ApiSecurity } from '@nestjs/swagger';
import type { Request, Response } from 'express';
import type { KeyType } from '../../../libs/config/key-type.ts';
import { en } from '../../../libs/config/texts/en.ts';
import { MAIL_NOT_SET_UP } from '../../../libs/mail/mailer.ts';
import { refuseInvalid, type Violation } from '../../../libs/model/outcome.ts';
import type { Answer } from '../../../libs/operations/request.ts';
import { Services } from '../../../libs/operations/services.ts';
import { decideConfirmation, remindOwner } from '../../../libs/operations/verifications.ts';
import { Writes } from '../../../libs/operations/writes.ts';
import { Checker } from '../../../libs/registry/checker.ts';
import type { Decision } from '../../../libs/registry/decision.ts';
import { checkResult, dryRun, type CheckResult } from '../../../libs/registry/dry-run.ts';
import { Verifier } from '../../../libs/registry/verifier.ts';
import { describeFault } from '../../../libs/telemetry/fault.ts';
import { withdrawVerification } from '../../../libs/transactions/verifications.ts';
import { Id } from '../http/fields.ts';
import { HttpWrites } from '../http/http-writes.ts';
import { Awaited, Documented, Refuses, Repeatable } from '../http/openapi.ts';
import { reject } from '../http/problem.ts';
import { replyTo } from '../http/reply.ts';
import { Confirmations } from '../verifications/confirmations.ts';
import { verificationSchema } from '../verifications/verifications.schemas.ts';
import { explain, findProgress, findReplaced } from './earlier.ts';
import { fillBlanks, findUnasked, formOf } from './form.ts';
import { PlainWordsFilter, textsFor, withErrors } from './language.ts';
import { replyInPublic } from './public-reply.ts';
import { RateLimits } from './rate-limits.ts';
import {
  codeBody,
  formBody,
  pendingSchema,
  progressSchema,
  signedUpSchema,
  type CodeBody,
  type FormBody,
  type Progress,
} from './sign-up.schemas.ts';

const NO_PASSWORD = refuseInvalid([
  { field: 'secrets.password', code: 'invalid', message: en['error.noPassword'] },
]);

@Controller('public')
@ApiSecurity({})
@UseFilters(PlainWordsFilter)
export class SignUpController {
  private readonly form: KeyType[];
  private readonly limits: RateLimits;
  private readonly confirmations: Confirmations;

  constructor(
    private readonly services: Services,
    private readonly checker: Checker,
    private readonly verifier: Verifier,
    private readonly writes: HttpWrites,
    operations: Writes,
  ) {
    const { signUp } = services.config;
    if (!signUp) throw new RangeError('The public routes are served only with signUp configured');
    this.confirmations = new Confirmations(services, operations);
    this.form = formOf(services.config);
    this.limits = new RateLimits(services, signUp.limits);
  }

  @Post('checks')
  @HttpCode(200)
  @Documented('Check fields of the form. Only public keys are looked up', 200, checkResult)
  async checkSignUp(
    @Body({ schema: formBody }) body: FormBody,
    @Req() request: Request,
  ): Promise<CheckResult> {
    await this.limits.countRequest(request);
    const unasked = findUnasked(this.form, body.keys);
    if (unasked.length > 0) return { ok: false, errors: unasked, normalized: {}, suggestions: {} };
    const result = await dryRun(this.checker, { keys: body.keys, data: {}, publicOnly: true });
    return { ...result, errors: await this.explainAll(request, body, result.errors) };
  }

  @Post('sign-ups')
  @Documented(
    'Start a sign-up. The answer is the same whether or not the address is free',
    201,
    verificationSchema,
  )
  @Awaited(pendingSchema)
  @Refuses(501)
  async startSignUp(@Body({ schema: formBody }) body: FormBody, @Res() response: Response): Promise<void> {
    const { req: request } = response;
    if (!this.services.mailer) reject(501, MAIL_NOT_SET_UP);
    await this.limits.countRequest(request);
    const texts = textsFor(this.services.config, request);
    const { locale } = texts;
    let counted: Promise<void> | undefined;
    const decide = async () => {
      const decision = await this.decideStart(body, locale);
      // Counted here and once, so that a repeat, a typing mistake or a taken name uses nothing up.
      if (decision.kind === 'planned' && decision.plan.kind === 'verify' && decision.busy.length === 0) {
        await (counted ??= this.limits.countSignUp(request, decision.plan.verification.email));
      }
      return decision;
    };
    await this.writes.operate(response, decide, async (answer) => {
      if (answer.kind !== 'refused') return this.inPublic(request)(answer);
      if (answer.errors.some(({ code }) => code === 'taken')) this.remindAfter(response, body, locale);
      return replyTo(withErrors(texts, answer, await this.explainAll(request, body, answer.errors)));
    });
  }

  @Get('sign-ups/:id')
  @Documented('See how a sign-up stands', 200, progressSchema)
  async readSignUp(@Id() id: string, @Req() request: Request): Promise<Progress> {
    await this.limits.countRequest(request);
    return (await findProgress(this.services, id)) ?? reject(404, en['error.ended']);
  }

  @Post('sign-ups/:id/confirm')
  @Documented('Create the account, with its address verified', 201, signedUpSchema)
  @Awaited(pendingSchema)
  async confirmSignUp(
    @Id() id: string,
    @Body({ schema: codeBody }) body: CodeBody,
    @Res() response: Response,
  ) {
    await this.limits.countRequest(response.req);
    const lacksPassword = this.services.config.signUp?.password && !body.secrets?.password;
    await this.confirmations.answer(
      response,
      body,
      async (idempotency) =>
        lacksPassword
          ? NO_PASSWORD
          : decideConfirmation(this.services, this.verifier, { ...body, channel: 'public', id }, idempotency),
      this.inPublic(response.req),
    );
  }

  @Delete('sign-ups/:id')
  @Documented('Withdraw a sign-up, and free its keys', 204)
  @Repeatable()
  @Refuses(409)
  async withdrawSignUp(@Id() id: string, @Res() response: Response): Promise<void> {
    await this.limits.countRequest(response.req);
    await this.writes.transact(
      response,
      (tx) => withdrawVerification(tx, 'public', id),
      this.inPublic(response.req),
    );
  }

  /** Withdraws the browser's earlier sign-ups if nothing else is in the way, as after a mistyped address. */
  private async decideStart(body: FormBody, locale: string): Promise<Decision> {
    const unasked = findUnasked(this.form, body.keys);
    if (unasked.length > 0) return refuseInvalid(unasked);
    const start = () => this.verifier.start('public', { keys: fillBlanks(this.form, body.keys), locale });
    const decision = await start();
    const replaced =
      decision.kind === 'refused' ? await findReplaced(this.services, body, decision.errors) : [];
    for (const id of replaced)
      await this.services.db.transaction((tx) => withdrawVerification(tx, 'public', id));
    return replaced.length > 0 ? start() : decision;
  }

  /** After the answer has gone, so that its timing does not show whether the name and the address belong together. */
  private remindAfter(response: Response, { keys }: FormBody, locale: string): void {
    response.once('close', () => {
      remindOwner(this.services, { keys, locale }).catch((error: unknown) =>
        this.services.log.warn({ cause: describeFault(error) }, 'A reminder of an account was not mailed'),
      );
    });
  }

  private explainAll(request: Request, body: FormBody, errors: Violation[]) {
    const texts = textsFor(this.services.config, request);
    return Promise.all(errors.map((error) => explain(this.services, texts, body, error)));
  }

  private inPublic(request: Request) {
    return (answer: Answer) => replyInPublic(answer, this.form, textsFor(this.services.config, request));
  }
}
