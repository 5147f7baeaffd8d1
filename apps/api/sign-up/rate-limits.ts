import type { Request } from 'express';
import ipaddr from 'ipaddr.js';
import type { SignUp } from '../../../libs/config/sign-up.ts';
import type { TextId } from '../../../libs/config/texts/catalogue.ts';
import type { Services } from '../../../libs/operations/services.ts';
import { createCounter, type Counter } from '../../../libs/store/rate-limits.ts';
import { MailLimit } from '../../../libs/transactions/mail-limit.ts';
import { problem, Rejection } from '../http/problem.ts';
import { textsFor } from './language.ts';

const MINUTE_SECONDS = 60;
const HOUR_SECONDS = 3600;
/** A /56, which is what one home is commonly given. */
const IPV6_PREFIX_BYTES = 7;

/** One client, however many of its addresses it uses. Some proxies add the port, which changes with each connection. */
function clientOf({ ip = '' }: Request): string {
  const bare = ip.replace(/^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/, '$1$2');
  if (!ipaddr.isValid(bare)) return 'unknown';
  return ipaddr.process(bare).toByteArray().slice(0, IPV6_PREFIX_BYTES).join('.');
}

/** Each method counts one use, and ends the request with a 429 if that is one too many. */
export class RateLimits {
  private readonly requests: Counter;
  private readonly signUps: Counter;
  private readonly mails: MailLimit;

  constructor(
    private readonly services: Services,
    limits: SignUp['limits'],
  ) {
    this.requests = createCounter(services.db, 'requests', limits.requestsPerMinute, MINUTE_SECONDS);
    this.signUps = createCounter(services.db, 'sign-ups', limits.signUpsPerHour, HOUR_SECONDS);
    this.mails = new MailLimit(services);
  }

  async countRequest(request: Request): Promise<void> {
    this.enforce(request, 'error.tooManyRequests', await this.requests(this.keyOf(request)));
  }

  /** Counts against the client first, so that a client that is over its limit cannot use up anybody's mails. */
  async countSignUp(request: Request, email: string): Promise<void> {
    this.enforce(request, 'error.tooManySignUps', await this.signUps(this.keyOf(request)));
    this.enforce(request, 'error.tooManyMails', await this.mails.count(email));
  }

  private keyOf(request: Request): string {
    return this.services.digest(`\0limit\0${clientOf(request)}`);
  }

  private enforce(request: Request, cause: TextId, secondsToWait: number | undefined): void {
    if (secondsToWait === undefined) return;
    const texts = textsFor(this.services.config, request);
    const reply = problem(429, texts.say(cause, { time: texts.duration(secondsToWait) }));
    throw new Rejection({ ...reply, headers: { ...reply.headers, 'Retry-After': String(secondsToWait) } });
  }
}
