import type { Client } from '@temporalio/client';
import type { Config } from '../config/config.ts';
import type { Settings } from '../config/settings.ts';
import type { VerificationMail } from '../config/sign-up.ts';
import type { Mailer } from '../mail/mailer.ts';
import type { Digest } from '../model/key.ts';
import type { Database } from '../store/database.ts';
import type { Log } from '../telemetry/log.ts';

/** What a process opens once, and hands to its activities and its API. Abstract, so that it is its own injection token. */
export abstract class Services {
  abstract readonly config: Config;
  abstract readonly settings: Settings;
  abstract readonly db: Database;
  abstract readonly temporal: Client;
  abstract readonly digest: Digest;
  abstract readonly log: Log;
  /** Absent if this process has no way to send mail. */
  abstract readonly mailer?: Mailer<VerificationMail>;
}
