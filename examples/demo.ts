// npm run demo: sign-ups across two systems, what is undone when the second fails, a race, a look-alike and a suspension.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Account, DibsClient, Link, Result } from 'dibs/client';
import { startDibs } from 'dibs/testing';
import { withSystems, type Systems } from './demo-systems.ts';

const RACERS = 50;
const LOOK_EVERY_MS = 100;
/** Short, so that the story does not drag. The default is 15 minutes. */
const GIVE_UP_AFTER = '4s';

const interrupted = new AbortController();
const { signal } = interrupted;
for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(name, () => interrupted.abort());

function outcome(result: Result<Account>): string {
  return result.ok ? 'registered' : `refused (${result.errors[0]?.code ?? result.code})`;
}

async function play(dibs: DibsClient, systems: Systems): Promise<void> {
  const signUp = async (username: string, email = `${username}@example.com`) =>
    outcome(await dibs.accounts.create({ keys: { username, email } }, { signal }));

  async function signUpAloud(username: string, email?: string) {
    const result = await signUp(username, email);
    for (const line of new Set(systems.journal.splice(0))) console.log(`   ${line}`);
    console.log(`   => ${username} is ${result}. ${await systems.describe()}`);
  }

  console.log('\n1. Mira signs up. She needs a row in your users table, and a customer in billing.');
  await signUpAloud('mira');

  console.log('\n2. Billing refuses Noor, whose row is already written. She tries another address.');
  await signUpAloud('noor', 'noor@blocked.example');
  await signUpAloud('noor');

  console.log(`\n3. Billing saves Lena, but answers 500 for ${GIVE_UP_AFTER}, so nobody knows that it did.`);
  await signUpAloud('lena');

  const spellings = ['ada@example.com', 'Ada@Example.com', ' ADA@EXAMPLE.COM '];
  console.log(`\n4. ${RACERS} sign-ups race for ada@example.com, in ${spellings.length} spellings.`);
  const racers = Array.from({ length: RACERS }, (_, n) =>
    signUp(`racer${n}`, spellings[n % spellings.length]),
  );
  const outcomes = (await Promise.all(racers)).sort().reverse();
  const counts = [...new Set(outcomes)].map((one) => `${outcomes.filter((it) => it === one).length} ${one}`);
  console.log(`   => ${counts.join(', ')}`);

  console.log('\n5. Somebody poses as Mira, with "rn" for "m".');
  console.log(`   => rnira is ${await signUp('rnira')}`);

  const { id = '' } = (await dibs.accounts.find({ type: 'username', value: 'mira' })) ?? {};
  async function tellOnce(isReached: (link: Link) => boolean) {
    const readLinks = async () => (await dibs.links.list({ accountId: id }, { signal }).page()).items;
    while (!(await readLinks()).every(isReached)) await sleep(LOOK_EVERY_MS);
    for (const line of [...new Set(systems.journal.splice(0))].sort().reverse()) console.log(`   ${line}`);
    const links = (await readLinks()).map(({ provisioner, state }) => `${provisioner} is ${state}`);
    console.log(`   => ${links.join(', ')}`);
  }

  console.log(
    '\n6. Billing is down, and Mira must be suspended now. Dibs commits that at once, and owes it to billing.',
  );
  systems.journal.length = 0;
  systems.billing.isDown = true;
  await dibs.accounts.suspend(id, { reason: 'Chargeback' }, { signal });
  await tellOnce(({ state, lastError }) => state === 'in_step' || lastError !== undefined);

  console.log('\n7. Billing comes back.');
  systems.billing.isDown = false;
  await tellOnce(({ state }) => state === 'in_step');
}

try {
  console.log('Starting a throwaway Dibs, with its own PostgreSQL and Temporal, and two systems to connect.');
  await withSystems(async (systems) => {
    const provision = systems.endpoints.map((endpoint) => ({ ...endpoint, giveUpAfter: GIVE_UP_AFTER }));
    const { client, stop } = await startDibs({ config: { provision } });
    await play(client, systems).finally(stop);
  });
} catch (error) {
  if (!signal.aborted) console.error(error instanceof Error ? error.message : error);
  // 130 is how a shell reports Ctrl-C.
  process.exitCode = signal.aborted ? 130 : 1;
}
console.log('\nEverything is stopped, and its data deleted.');
