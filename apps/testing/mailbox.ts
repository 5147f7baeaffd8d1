import { EventEmitter, once } from 'node:events';
import type { VerificationMail } from '../../libs/config/sign-up.ts';

/** What `verification.send` would be given. */
export type SentMail = VerificationMail;

/** Many times what a mail takes on a busy machine. */
const WAIT_MS = 10_000;

/** Keeps the mails that Dibs would have sent. */
export class Mailbox {
  readonly mails: SentMail[] = [];
  private readonly read = new WeakSet<SentMail>();
  private readonly arrivals = new EventEmitter().setMaxListeners(Infinity);

  receive(mail: SentMail): void {
    this.mails.push(mail);
    this.arrivals.emit('mail');
  }

  async next(to?: string): Promise<SentMail> {
    const signal = AbortSignal.timeout(WAIT_MS);
    const isWanted = (mail: SentMail) => to === undefined || mail.to.toLowerCase() === to.toLowerCase();
    for (;;) {
      const mail = this.mails.find((one) => !this.read.has(one) && isWanted(one));
      if (mail) {
        this.read.add(mail);
        return mail;
      }
      await once(this.arrivals, 'mail', { signal }).catch(() => {
        const others = this.mails.map((one) => one.to).join(', ') || 'nobody';
        throw new Error(`No new mail came for ${to ?? 'anybody'} in ${WAIT_MS} ms. Mails went to ${others}.`);
      });
    }
  }
}
