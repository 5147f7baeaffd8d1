import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { SMTPServer } from 'smtp-server';
import { functionMailer, smtpMailer } from '../../libs/mail/mailer.ts';

/** Sends one mail to a relay that gives these replies, as `CODE text`. */
async function sendThrough({ atRecipient, atEnd, endAfterMs = 0, host, query = '', greetings = [] }) {
  const refusal = (reply) =>
    reply && Object.assign(new Error(reply.slice(4)), { responseCode: parseInt(reply) });
  const server = new SMTPServer({
    disabledCommands: ['AUTH', 'STARTTLS'],
    disableReverseLookup: true,
    closeTimeout: 1,
    onRcptTo(_address, { hostNameAppearsAs }, done) {
      greetings.push(hostNameAppearsAs);
      done(refusal(atRecipient));
    },
    onData: (stream, _session, done) =>
      Promise.all([text(stream), sleep(endAfterMs)]).then(() => done(refusal(atEnd))),
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `smtp://127.0.0.1:${server.server.address().port}${query}`;
  const send = smtpMailer(url, { verification: { from: 'dibs@example.com' } }, undefined, host);
  return send({ id: 'id', to: 'relay@example.com', subject: 'Code', text: '1' })
    .catch(({ message }) => message)
    .finally(() => server.close());
}

test.concurrent('a relay that is slow to acknowledge is waited for', async () => {
  expect(await sendThrough({ endAfterMs: 10_500 })).toBe('sent');
});

test.concurrent.each([
  ['530 Authentication required', '530'],
  ['554 5.7.1 <relay@example.com>: Relay access denied', '554 5.7.1'],
  ['550 5.7.1 Not from here', '550 5.7.1'],
  ['550 relay not permitted', '550'],
  ['553 5.1.8 Domain of sender does not exist', '553 5.1.8'],
  ['550 5.1.0 Sender address rejected', '550 5.1.0'],
  ['450 4.2.0 Greylisted', '450 4.2.0'],
])('"%s" is a fault, with its codes on show', async (atRecipient, codes) => {
  expect(await sendThrough({ atRecipient })).toBe(
    `The mail server at SMTP_URL answered ${codes} (EENVELOPE)`,
  );
});

test.concurrent.each([
  { atRecipient: '550 5.1.1 User unknown in relay recipient table' },
  { atRecipient: '550 No mailbox relay@example.com' },
  { atRecipient: '552 5.2.2 Mailbox full' },
  { atEnd: '554 5.7.1 Looks like spam' },
])('%j is final', async (replies) => {
  expect(await sendThrough(replies)).toBe('rejected');
});

test.concurrent('a passing refusal of the message is a fault', async () => {
  expect(await sendThrough({ atEnd: '451 Try later' })).toContain('answered 451');
});

test.concurrent.each([
  [{ host: '3f2a9c1b7d4e' }, 'example.com'],
  [{ host: 'dibs.internal.example' }, 'dibs.internal.example'],
  [{ host: '3f2a9c1b7d4e', query: '?name=out.example.com' }, 'out.example.com'],
])('with %j, the greeting names %s', async (options, name) => {
  const greetings = [];
  await sendThrough({ ...options, greetings });
  expect(greetings).toEqual([name]);
});

test('a mail that send rejects is a warning, without its address or code', async () => {
  const warnings = [];
  const log = { warn: (...line) => warnings.push(line) };
  const mail = { id: 'id', to: 'nobody@example.com', code: '123456' };
  expect(await functionMailer(() => undefined, log)(mail)).toBe('sent');
  expect(await functionMailer(() => 'rejected', log)(mail)).toBe('rejected');
  expect(warnings).toEqual([[{ operationId: 'id' }, 'verification.send rejected this mail']]);
});
