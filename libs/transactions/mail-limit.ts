import type { Config } from '../config/config.ts';
import { withoutAlias } from '../keys/index.ts';
import type { Digest } from '../model/key.ts';
import type { Verification } from '../model/verification.ts';
import type { Database, Sql, Transaction } from '../store/database.ts';
import { createCounter, uncount } from '../store/rate-limits.ts';
import { lockVerification, setRefunded } from '../store/verifications.ts';

const HOUR_SECONDS = 3600;

/**
 * `signUp.limits.mailsPerHour`, which bounds both the mails that a mailbox gets and the guesses at its codes. A sign-up
 * counts from its start. It is refunded if its mail fails, and counts again before it is mailed or guessed at.
 */
export class MailLimit {
  private readonly allowed: number;

  constructor(private readonly services: { db: Database; config: Config; digest: Digest }) {
    this.allowed = services.config.signUp?.limits.mailsPerHour ?? 0;
  }

  /** Counts one mail to this address. Returns the seconds to wait if that is one too many. */
  count(email: string, sql: Sql = this.services.db): Promise<number | undefined> {
    return createCounter(sql, 'mails', this.allowed, HOUR_SECONDS)(this.mailboxOf(email));
  }

  /**
   * Counts a refunded verification again. Returns false if its mailbox has no room now. The caller must hold its lock.
   */
  async countAgain(tx: Transaction, { id, email, refunded }: Verification): Promise<boolean> {
    if (!refunded || !email) return true;
    if (await this.count(email, tx)) return false;
    await setRefunded(tx, id, false);
    return true;
  }

  async beforeSending({ id, refunded }: Verification): Promise<boolean> {
    if (!refunded) return true;
    return this.services.db.transaction(async (tx) => {
      const locked = await lockVerification(tx, id, 'public');
      return !locked || this.countAgain(tx, locked);
    });
  }

  async refund({ id, channel, draft }: Verification): Promise<void> {
    if (channel !== 'public' || draft?.reminder || this.allowed === 0) return;
    await this.services.db.transaction(async (tx) => {
      const locked = await lockVerification(tx, id, channel);
      if (!locked?.email || locked.refunded || locked.wrongTries > 0) return;
      await setRefunded(tx, id, true);
      await uncount(tx, 'mails', this.allowed, this.mailboxOf(locked.email));
    });
  }

  /** Unlike a key, this drops a +tag at every domain: counting two mailboxes as one does little harm. */
  private mailboxOf(normalized: string): string {
    const [local = '', domain = ''] = normalized.split('@');
    return this.services.digest(`\0limit\0${withoutAlias(local.replace(/(?<=.)\+.*/, ''), domain)}`);
  }
}
