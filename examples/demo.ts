// npm run demo: a race with one winner, a look-alike refused, and a failed account creation undone.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { DibsClient, type Account, type ProvisionCall, type Result } from 'dibs/client';
import { Webhook } from 'standardwebhooks';
import { Members } from './nestjs/members.ts';
import { withThrowawayDibs } from './throwaway-dibs.ts';

const RACERS = 50;
/** Short, so that the story does not drag. The default is 15 minutes. */
const GIVE_UP_AFTER = '5s';

const interrupted = new AbortController();
const { signal } = interrupted;
for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(name, () => interrupted.abort());

// The provisioner: your own system, where each account must exist too. It saves Noor, then fails to say so.
const secret = `whsec_${randomBytes(24).toString('base64')}`;
const members = new Members();
const noorsCalls: string[] = [];
const provisioner = createServer((request, response) => {
  text(request)
    .then((body) => {
      const call = new Webhook(secret).verify(
        body,
        request.headers as Record<string, string>,
      ) as ProvisionCall;
      const status = members.apply(call) === 'done' ? 204 : 422;
      if (call.account.id !== 'noor') return status;
      noorsCalls.push(`${call.action} (${members.get('noor') ? 'saved' : 'removed'})`);
      return call.action === 'create' ? 500 : status;
    })
    .catch(() => 401)
    .then((status) => response.writeHead(status).end(), console.error);
});

function outcome(result: Result<Account>): string {
  return result.ok ? 'registered' : `refused (${result.errors[0]?.code ?? result.code})`;
}

async function race(dibs: DibsClient): Promise<void> {
  const spellings = ['mira@example.com', 'Mira@Example.com', ' MIRA@EXAMPLE.COM '];
  const racers = Array.from({ length: RACERS }, (_, index) => {
    const keys = { email: spellings[index % spellings.length] ?? '', username: `racer${index}` };
    return dibs.accounts.create({ keys }, { signal });
  });
  const outcomes = (await Promise.all(racers)).map(outcome).sort();
  const counts = [...new Set(outcomes)].map((one) => `${outcomes.filter((it) => it === one).length} ${one}`);
  console.log(`\n1. ${RACERS} sign-ups race for mira@example.com, in ${spellings.length} spellings.`);
  console.log(`   ${counts.toReversed().join(', ')}`);
}

async function lookAlike(dibs: DibsClient): Promise<void> {
  console.log('\n2. A username, then its look-alike with the digit 1.');
  for (const username of ['alice', 'a1ice']) {
    const keys = { username, email: `${username}@example.com` };
    console.log(`   ${username}: ${outcome(await dibs.accounts.create({ keys }, { signal }))}`);
  }
}

async function compensation(dibs: DibsClient): Promise<void> {
  console.log(`\n3. Your own system saves the account noor, but keeps answering 500 for ${GIVE_UP_AFTER}.`);
  const keys = { username: 'noor', email: 'noor@example.com' };
  console.log(`   noor: ${outcome(await dibs.accounts.create({ id: 'noor', keys }, { signal }))}`);
  console.log(`   Your system was told: ${[...new Set(noorsCalls)].join(', then ')}`);
  console.log(
    `   The same username and email again: ${outcome(await dibs.accounts.create({ keys }, { signal }))}`,
  );
}

await once(provisioner.listen(0, '127.0.0.1'), 'listening');
const url = `http://127.0.0.1:${(provisioner.address() as AddressInfo).port}`;
try {
  console.log('Starting a throwaway Dibs, with its own PostgreSQL and Temporal.');
  await withThrowawayDibs({ provision: { url, secret, giveUpAfter: GIVE_UP_AFTER } }, signal, async (api) => {
    const dibs = new DibsClient({ url: api });
    for (const scene of [race, lookAlike, compensation]) await scene(dibs);
  });
} catch (error) {
  if (!signal.aborted) console.error(error instanceof Error ? error.message : error);
  // 130 is how a shell reports Ctrl-C.
  process.exitCode = signal.aborted ? 130 : 1;
} finally {
  provisioner.close().closeAllConnections();
}
console.log('\nEverything is stopped, and its data deleted.');
