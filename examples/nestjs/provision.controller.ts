import { Controller, Headers, HttpCode, Post, RawBody } from '@nestjs/common';
import { UnauthorizedException, UnprocessableEntityException } from '@nestjs/common';
import type { ProvisionCall } from 'dibs/client';
import { Webhook } from 'standardwebhooks';
import { Members } from './members.ts';

@Controller('provision')
export class ProvisionController {
  constructor(
    private readonly members: Members,
    private readonly webhook: Webhook,
  ) {}

  @Post()
  @HttpCode(204)
  provision(@RawBody() body: Buffer | undefined, @Headers() headers: Record<string, string>): void {
    if (this.members.apply(this.verify(body, headers)) === 'refused')
      throw new UnprocessableEntityException();
  }

  /** The signature covers the bytes as they were sent. Dibs retries a 401, so a wrong secret refuses nobody. */
  private verify(body: Buffer | undefined, headers: Record<string, string>): ProvisionCall {
    try {
      return this.webhook.verify(body ?? '', headers) as ProvisionCall;
    } catch {
      throw new UnauthorizedException();
    }
  }
}
