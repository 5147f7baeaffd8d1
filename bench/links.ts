// What links cost a registration, and how fast `dibs sync` reports and back-fills.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ListUsers, Sync, SyncOptions } from '../libs/client/resources.ts';
import { newLink } from '../libs/model/link.ts';
import { Database } from '../libs/store/database.ts';
import { addFirstLinks } from '../libs/transactions/links.ts';
import {
  expectStatus,
  forCalls,
  forSeconds,
  interleave,
  measure,
  median,
  Sample,
  type Call,
} from './load.ts';
import { residentMegabytes } from './pressure.ts';
import { printFigure, printSamples, printTarget } from './report.ts';
import { oneKey, register, type Rig } from './rig.ts';

const ROUNDS = 3;
/** How often the client asks for a sync's progress, and takes its sample of the memory or of a lone sign-up. */
const LOOK_EVERY_MS = 500;
const BACK_FILLED = 2000;
const LONE_SIGN_UPS = 15;

/** No switch turns links off. So this process runs the statements that they add to a registration, and its CPU counts too. */
export async function links(rig: Rig): Promise<void> {
  const url = await rig.createDatabase();
  const { call } = await rig.startDibs(url, { provision: await rig.startProvisioner() });
  const db = new Database(url);
  const addLinks = () =>
    db.transaction((tx) => addFirstLinks(tx, randomUUID(), [newLink('default', 'user', randomUUID())]));
  const contenders = {
    Registration: () => register(call, oneKey()),
    'Its links, in a transaction': addLinks,
  };
  const withOwnCpu = () => ({
    ...rig.cpu(),
    client: (process.cpuUsage().user + process.cpuUsage().system) / 1000,
  });
  const samples = await interleave(contenders, 2, withOwnCpu).finally(() => db.close());
  delete samples.Registration.cpu.client;
  printSamples(samples);
  const share = samples['Its links, in a transaction'].cpuOfEach() / samples.Registration.cpuOfEach();
  printTarget("The links' share of a registration's CPU", share, { max: 0.05 });
}

const fillAccounts = (count: number, refs: string) => `
  INSERT INTO accounts (id, data, refs)
  SELECT id, '{}', ${refs} FROM generate_series(1, ${count}) AS n, md5(n::text) AS id;
  INSERT INTO claims (type, scope, key, state, account_id, value, scanned)
  SELECT type, '', key, 'owned', id, to_jsonb(key), true
  FROM accounts, LATERAL (VALUES ('username', id), ('email', id || '@example.com')) AS keys (type, key)`;

const FILL_USERS = `
  INSERT INTO provisioner_links (account_id, provisioner, wanted, holds, ref) SELECT id, 'users', true, 'user', id FROM accounts;
  CREATE TABLE users AS SELECT id, id AS username, id || '@example.com' AS email FROM accounts;
  ALTER TABLE users ADD PRIMARY KEY (id);
  ANALYZE`;

/** A module, so that the worker and the bare listing run the same code. Each page takes `pageMs` longer than its query. */
const listingOf = (url: string, pageMs: number) => `
  import { setTimeout as sleep } from 'node:timers/promises';
  import pg from '${import.meta.resolve('pg')}';
  const pool = new pg.Pool({ connectionString: '${url}', allowExitOnIdle: true }).on('error', () => {});
  export async function list({ after = '' }) {
    if (${pageMs}) await sleep(${pageMs});
    const { rows } = await pool.query('SELECT * FROM users WHERE id > $1 ORDER BY id LIMIT 500', [after]);
    return { items: rows.map(({ id, ...keys }) => ({ ref: id, keys })), next: rows.at(-1)?.id };
  }
  export default { provision: { name: 'users', handle() {}, list } };`;

/** Runs a sync to its end. `meanwhile` is called again and again. */
async function sync(call: Call, name: string, options: SyncOptions, meanwhile: () => Promise<unknown>) {
  const startedAt = performance.now();
  let run = JSON.parse(
    (await expectStatus(202, call(`/v1/provisioners/${name}/syncs`, options))).text,
  ) as Sync;
  while (run.status === 'running') {
    await meanwhile();
    run = JSON.parse((await expectStatus(200, call(`/v1/syncs/${run.id}`))).text) as Sync;
  }
  if (run.status !== 'finished') throw new Error(`The sync went wrong: ${JSON.stringify(run)}`);
  return { ...run, seconds: (performance.now() - startedAt) / 1000 };
}

async function timeListing(source: string): Promise<number> {
  const { list } = (await import(`data:text/javascript,${encodeURIComponent(source)}`)) as {
    list: ListUsers;
  };
  const startedAt = performance.now();
  const { signal } = new AbortController();
  for (let { next } = await list({ signal }); next;) ({ next } = await list({ after: next, signal }));
  return (performance.now() - startedAt) / 1000;
}

async function timeReports(rig: Rig, users: number, pageMs: number) {
  const url = await rig.createDatabase();
  const source = listingOf(url, pageMs);
  const { call } = await rig.startDibs(url, source);
  await rig.execute(url, `${fillAccounts(users, `jsonb_build_object('users', id)`)}; ${FILL_USERS}`);
  const [reports, listings, megabytes]: [number[], number[], number[]] = [[], [], []];
  const noteMemory = () =>
    sleep(LOOK_EVERY_MS).then(async () => megabytes.push(await residentMegabytes(call)));
  for (let round = 0; round < ROUNDS; round++) {
    listings.push(await timeListing(source));
    const { seconds, listed, found } = await sync(call, 'users', {}, noteMemory);
    if (listed !== users || Object.keys(found).length > 0) throw new Error('The report is wrong.');
    reports.push(seconds);
  }
  await rig.clear();
  return { report: median(reports), listing: median(listings), megabytes: Math.max(...megabytes) };
}

export async function report(rig: Rig): Promise<void> {
  const small = await timeReports(rig, 10_000, 0);
  for (const [name, pageMs] of [
    ['a local table', 0],
    ['a system that takes 50 ms a page', 50],
  ] as const) {
    const { report, listing, megabytes } = await timeReports(rig, 100_000, pageMs);
    console.log(`  100,000 users of ${name}`);
    printFigure('Bare listing', listing, 's');
    printFigure('Report', report, 's');
    printTarget('Report, against the listing', report / listing, { max: 2 });
    printTarget('Peak memory, against that for 10,000', megabytes / small.megabytes, { max: 1.5 });
  }
}

export async function backFill(rig: Rig): Promise<void> {
  const url = await rig.createDatabase();
  const { call } = await rig.startDibs(url, { provision: await rig.startProvisioner() });
  const signUp = () => register(call, oneKey());
  await rig.execute(url, `${fillAccounts(BACK_FILLED, 'NULL')}; ANALYZE`);
  await measure(signUp, forSeconds(10));

  const [registrations, alone, beside] = [new Sample(), new Sample(), new Sample()];
  const run = async (meanwhile: () => Promise<unknown>) => {
    await rig.execute(url, `DELETE FROM provisioner_links WHERE length(account_id) = 32`);
    const { repaired, seconds } = await sync(call, 'default', { apply: true, assumeAbsent: true }, meanwhile);
    if (repaired.absent !== BACK_FILLED)
      throw new Error(`The back-fill is incomplete: ${JSON.stringify(repaired)}`);
    return BACK_FILLED / seconds;
  };
  const signUpAlone = (sample: Sample) =>
    sleep(LOOK_EVERY_MS).then(() => measure(signUp, forCalls(1), sample, 1));
  const rates: number[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    await measure(signUp, forSeconds(5), registrations);
    for (let count = 0; count < LONE_SIGN_UPS; count++) await signUpAlone(alone);
    rates.push(await run(() => signUpAlone(beside)));
  }
  printSamples({
    'Registration of one key': registrations,
    Alone: alone,
    'Alone, beside a back-fill': beside,
  });
  printFigure('Back-fill', median(rates), 'a second');
  printTarget('Back-fill, against registrations', median(rates) / registrations.perSecond, { min: 3 });
  printTarget(
    'A lone sign-up beside it, against its usual time',
    beside.percentile(50) / alone.percentile(50),
    { max: 2 },
  );
}
