import { isIP } from 'node:net';
import { hostname } from 'node:os';
import { domainToASCII } from 'node:url';
import { createTransport } from 'nodemailer';
import type { Config } from '../config/config.ts';
import type { SendMail, VerificationMail } from '../config/sign-up.ts';
import { Fault } from '../telemetry/fault.ts';
import type { Log } from '../telemetry/log.ts';
import { mails } from '../telemetry/metrics.ts';
import { inTime } from '../telemetry/patience.ts';
import { readFailure, SERVER } from './failure.ts';

/** As much as SMTP needs. */
export type Mail = Pick<VerificationMail, 'id' | 'to' | 'subject' | 'text'>;

/** Throws a `Fault` if another try may help. */
export type Mailer<Given = Mail> = (mail: Given) => Promise<'sent' | 'rejected'>;

export const MAIL_NOT_SET_UP =
  'Dibs cannot send mail. Set SMTP_URL, and a sender in the configuration: verification.from or signUp.from. Or give verification.send.';

/** A server that takes this long to greet is better tried again: it has been sent nothing yet. */
const GREETING_TIMEOUT_MS = 10_000;
/** RFC 5321 section 4.5.3.2.6: a server may be this slow to acknowledge a mail. Giving up sooner sends it twice. */
const SILENCE_TIMEOUT_MS = 10 * 60_000;
/** Each mail under way holds one of the worker's activity slots, and a mail server that hangs must not get them all. */
const MAX_MAILS_AT_ONCE = 100;

/** A provider's API answers within seconds. */
const SEND_TIMEOUT_MS = 30_000;

function bounded<Given>(receiver: string, mailer: Mailer<Given>): Mailer<Given> {
  let underWay = 0;
  return (mail) => {
    if (underWay >= MAX_MAILS_AT_ONCE)
      return Promise.reject(new Fault(`${receiver} has yet to answer for ${underWay} mails`));
    underWay++;
    return mailer(mail).finally(() => underWay--);
  };
}

/** Hands each mail to the configuration's `verification.send`. */
export function functionMailer(send: SendMail, log?: Log): Mailer<VerificationMail> {
  return bounded('verification.send', async (mail) => {
    const signal = AbortSignal.timeout(SEND_TIMEOUT_MS);
    try {
      const isRejected = (await inTime(signal, () => send({ ...mail, signal }))) === 'rejected';
      mails.inc({ outcome: isRejected ? 'bad_recipient' : 'sent' });
      if (isRejected) log?.warn({ operationId: mail.id }, 'verification.send rejected this mail');
      return isRejected ? 'rejected' : 'sent';
    } catch {
      mails.inc({ outcome: 'failed' });
      // Any part of a provider's error may quote the address or the code.
      const what = signal.aborted ? `did not return within ${SEND_TIMEOUT_MS / 1000} s` : 'threw an error';
      throw new Fault(`verification.send ${what}`);
    }
  });
}

/** Returns nothing if the configuration names no sender. */
export function smtpMailer(url: string, config: Config, log?: Log, host = hostname()): Mailer | undefined {
  const from = config.verification.from ?? config.signUp?.from;
  if (!from) return undefined;
  const senderDomain = from.slice(from.lastIndexOf('@') + 1).replace('>', '');
  const transport = createTransport({
    url,
    // For a host name without a dot, nodemailer would greet as [127.0.0.1], which relays refuse.
    name: host.includes('.') && !isIP(host) ? host : domainToASCII(senderDomain),
    dnsTimeout: GREETING_TIMEOUT_MS,
    connectionTimeout: GREETING_TIMEOUT_MS,
    greetingTimeout: GREETING_TIMEOUT_MS,
    socketTimeout: SILENCE_TIMEOUT_MS,
  });

  return bounded(SERVER, async ({ id, to, subject, text }) => {
    try {
      await transport.sendMail({
        from,
        // As a string it would be parsed, as a list of names and addresses.
        to: { name: '', address: to },
        subject,
        text,
        messageId: `<${id}@${senderDomain}>`,
        headers: { 'Auto-Submitted': 'auto-generated' },
      });
      mails.inc({ outcome: 'sent' });
      return 'sent';
    } catch (error) {
      const { outcome, cause } = readFailure(error);
      mails.inc({ outcome });
      if (outcome === 'failed') throw new Fault(cause);
      log?.warn({ operationId: id, outcome, cause }, 'The mail server will not take this mail');
      return 'rejected';
    }
  });
}

/** Stands in for a mail server under `dibs dev`, and nowhere else: it prints codes. */
export const printMail: Mailer = ({ to, subject, text }) => {
  console.log(`\nMail to ${to}: ${subject}\n\n${text.replace(/^(?=.)/gm, '  ')}`);
  return Promise.resolve('sent');
};
