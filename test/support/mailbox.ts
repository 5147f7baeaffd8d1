import { once } from 'node:events';
import { until } from './until.ts';

const { simpleParser } = requireOnce('mailparser');
const { SMTPServer } = requireOnce('smtp-server');

/** An SMTP server. While `replyTo` gives a reply code for a recipient it refuses them, quoting the address. */
export async function startMailbox() {
  const unread = [];
  const server = new SMTPServer({
    disabledCommands: ['AUTH', 'STARTTLS'],
    disableReverseLookup: true,
    closeTimeout: 1,
    onRcptTo({ address }, _session, done) {
      const responseCode = mailbox.replyTo(address);
      if (responseCode) mailbox.refused.push(address);
      done(responseCode && Object.assign(new Error(`Cannot deliver to ${address}`), { responseCode }));
    },
    async onData(stream, { envelope }, done) {
      // Parsing fails if a test kills the sender halfway through a mail.
      const mail = await simpleParser(stream).catch((error) => void done(error));
      if (!mail) return;
      const { from, subject, text, html } = mail;
      const to = envelope.rcptTo.map(({ address }) => address).join();
      const code = /code is (\d{6})\b/.exec(text)?.[1];
      unread.push({ to, from: from.value[0].address, subject, text, html, code });
      done();
    },
  }).on('error', () => undefined);
  await once(server.listen(0, '127.0.0.1'), 'listening');

  const mailbox = {
    url: `smtp://127.0.0.1:${server.server.address().port}`,
    refused: [],
    replyTo: () => undefined,
    /** Waits for the next mail to exactly this address, and takes it out. */
    next: (address) =>
      until(() => {
        const index = unread.findIndex(({ to }) => to === address);
        return index >= 0 && unread.splice(index, 1)[0];
      }),
    close: () => new Promise((resolve) => server.close(resolve)),
  };
  return mailbox;
}

/** The nth code that is not this one. */
export const otherCode = (code, n = 0) => String((Number(code) + n + 1) % 1e6).padStart(6, '0');
