import { createTransport } from 'nodemailer';
import type { Config } from '../config/config.ts';
import { Fault, systemCause } from '../telemetry/fault.ts';

/** Plain text only, so that nothing in it can become markup. */
export interface Mail {
  /** The same on every try, so that a mailbox can drop repeats. */
  id: string;
  to: string;
  subject: string;
  text: string;
}

/** Throws a `Fault` if another try may help. */
export type Mailer = (mail: Mail) => Promise<'sent' | 'rejected'>;

export const MAIL_NOT_SET_UP =
  'Dibs cannot send mail. Set SMTP_URL, and a sender in the configuration: verification.from or signUp.from.';

/** For each stage of the exchange. A server that is silent for this long is better tried again. */
const SILENCE_TIMEOUT_MS = 10_000;
/** RFC 5321 section 4.2.1: replies from here up are permanent. */
const FIRST_PERMANENT_REPLY = 500;

/** Returns nothing if the configuration names no sender. */
export function smtpMailer(url: string, config: Config): Mailer | undefined {
  const from = config.verification.from ?? config.signUp?.from;
  if (!from) return undefined;
  const senderDomain = from.slice(from.lastIndexOf('@') + 1).replace('>', '');
  const transport = createTransport({
    url,
    dnsTimeout: SILENCE_TIMEOUT_MS,
    connectionTimeout: SILENCE_TIMEOUT_MS,
    greetingTimeout: SILENCE_TIMEOUT_MS,
    socketTimeout: SILENCE_TIMEOUT_MS,
  });

  return async ({ id, to, subject, text }) => {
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
      return 'sent';
    } catch (error) {
      // The server's own words quote the address, so only its reply code goes further.
      const { command, responseCode } = error as { command?: string; responseCode?: number };
      if (!responseCode)
        throw new Fault(`The mail server at SMTP_URL did not take the mail (${systemCause(error)})`);
      if (command === 'RCPT TO' && responseCode >= FIRST_PERMANENT_REPLY) return 'rejected';
      throw new Fault(`The mail server at SMTP_URL answered ${responseCode} (${systemCause(error)})`);
    }
  };
}

/** Stands in for a mail server under `dibs dev`, and nowhere else: it prints codes. */
export const printMail: Mailer = ({ to, subject, text }) => {
  console.log(`\nMail to ${to}: ${subject}\n\n${text.replace(/^(?=.)/gm, '  ')}`);
  return Promise.resolve('sent');
};
