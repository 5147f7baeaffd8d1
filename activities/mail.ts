import type { VerificationMail } from '../libs/config/sign-up.ts';
import { Texts } from '../libs/config/texts/texts.ts';
import { writeLetter, type News } from '../libs/mail/letters.ts';
import { MAIL_NOT_SET_UP } from '../libs/mail/mailer.ts';
import { findObstacle } from '../libs/model/claim.ts';
import type { ReadKey } from '../libs/model/key.ts';
import { readKeys } from '../libs/model/read-keys.ts';
import type { TypedDraft, Verification } from '../libs/model/verification.ts';
import type { Services } from '../libs/operations/services.ts';
import { codeOf } from '../libs/registry/code.ts';
import { findHold } from '../libs/registry/holds.ts';
import { findOpenAccount } from '../libs/store/accounts.ts';
import { findRivalClaims } from '../libs/store/claims.ts';
import {
  findSharingCode,
  findVerificationStartedBy,
  isVerified,
  setMailDelayed,
} from '../libs/store/verifications.ts';
import { Fault } from '../libs/telemetry/fault.ts';
import { MailLimit } from '../libs/transactions/mail-limit.ts';
import type { Mailed } from '../workflows/contract.ts';
import { withHeartbeat } from './context.ts';

/**
 * The address to mail. Each half keeps its typed spelling only if that is ASCII, because any other could lead to a
 * mailbox that is not the key's. For example, the Kelvin sign becomes `k` in a key, but a mail server may tell them
 * apart.
 */
function recipient({ key: { value, normalized } }: ReadKey): string {
  const typed = typeof value === 'string' ? value.split('@') : [];
  const parts = normalized.split('@').map((part, index) => {
    const spelling = typed[index];
    return spelling && /^\p{ASCII}+$/u.test(spelling) ? spelling : part;
  });
  return parts.join('@');
}

export function mailActivities({ db, config, digest, mailer }: Services) {
  const limit = new MailLimit({ db, config, digest });

  /** The public routes never say whether an address is free. The mail does, since only the address's owner reads it. */
  async function findBadNews({ wanted }: ReadKey): Promise<News | undefined> {
    const obstacle = findObstacle(wanted, await findRivalClaims(db, [wanted]), {});
    if (obstacle === 'taken') return { kind: (await isVerified(db, wanted)) ? 'registered' : 'unverified' };
    if (obstacle === 'retained' || obstacle === 'similar') return { kind: 'unavailable' };
    const hold = obstacle && (await findHold(db, wanted));
    return hold && { kind: 'unavailable', reservedSeconds: hold.secondsLeft };
  }

  /** Returns nothing if the verification's account has been closed. */
  async function compose(
    verification: Verification,
    draft: TypedDraft,
  ): Promise<Omit<VerificationMail, 'id'> | undefined> {
    const { id, channel, accountId, secondsLeft } = verification;
    const { keys, scope, emailType, data = {} } = draft;
    const account = accountId ? await findOpenAccount(db, accountId) : undefined;
    if (accountId && !account) return undefined;
    const { valid } = readKeys(config.keys, keys, account ? account.scope : scope);
    const email = valid.find(({ type }) => type.name === emailType);
    if (!email) throw new Fault(`This worker's configuration cannot read the key ${emailType}`);

    const publicUrl = channel === 'public' ? config.signUp?.publicUrl : undefined;
    const code = {
      code: codeOf(verification.codeFrom, digest),
      link: publicUrl && `${publicUrl}/sign-up#${id}`,
    };
    const others = valid.filter((key) => key !== email);
    const badNews = channel === 'public' ? await findBadNews(email) : undefined;
    const news = badNews ?? { kind: 'code', ...code, secondsLeft, others };
    const texts = new Texts(config.signUp, draft.locale);
    return {
      to: recipient(email),
      kind: news.kind,
      ...(!badNews && code),
      verificationId: id,
      locale: draft.locale ?? texts.locale,
      keys,
      data,
      expiresAt: verification.expiresAt.toISOString(),
      ...writeLetter(texts, news),
    };
  }

  /** Whoever pressed "Send the mail again" throughout an outage gets one mail afterwards: the latest. */
  async function isSuperseded(verification: Verification): Promise<boolean> {
    if (verification.channel !== 'public' || !verification.mailDelayed) return false;
    const others = await findSharingCode(db, verification);
    return others.some(({ draft, expiresAt }) => draft && expiresAt > verification.expiresAt);
  }

  async function deliver(
    operationId: string,
    verification: Verification,
    draft: TypedDraft,
  ): Promise<Mailed> {
    if (!mailer) throw new Fault(MAIL_NOT_SET_UP);
    const mail = await compose(verification, draft);
    if (!mail || (await isSuperseded(verification))) return 'ended';
    if (!(await limit.beforeSending(verification))) throw new Fault('The mailbox has had its mailsPerHour');
    return withHeartbeat(mailer({ id: operationId, ...mail }));
  }

  return {
    async sendMail(operationId: string): Promise<Mailed> {
      const verification = await findVerificationStartedBy(db, operationId);
      if (!verification?.draft) return 'ended';
      const mailed = await deliver(operationId, verification, verification.draft).catch(
        async (error: unknown) => {
          await limit.refund(verification);
          if (!verification.mailDelayed) await setMailDelayed(db, verification.id, true);
          throw error;
        },
      );
      // The mail has gone. If this threw, the step would be retried and would send it again.
      if (verification.mailDelayed) await setMailDelayed(db, verification.id, false).catch(() => undefined);
      return mailed;
    },
  };
}
