// Sign-ups wait out an outage. The provisioner then returns with little capacity, which careless retries would use up.
import { setTimeout as sleep } from 'node:timers/promises';
import { expectStatus, forCalls, measure, Sample } from './load.ts';
import { printFigure, printTarget } from './report.ts';
import { oneKey, type Rig } from './rig.ts';

const SIGN_UPS = 600;
/** They do not wait for their sign-ups, so more of them would only overload Dibs. */
const CLIENTS = 2;
const CALLS_A_SECOND = 5;
const WORK_SECONDS = SIGN_UPS / CALLS_A_SECOND;
/** After the last sign-up, and long enough for every retry to reach its longest wait. */
const OUTAGE_SECONDS = 45;

/** The two wait nearly all the time, so they run side by side. */
export async function outage(rig: Rig): Promise<void> {
  for (const { title, probes, calls, seconds } of await Promise.all(
    [1, 2].map((count) => recover(rig, count)),
  )) {
    printFigure(`${title}: calls in the outage's last ${OUTAGE_SECONDS} s`, probes, 'calls');
    printFigure(`${title}: calls after it, for ${SIGN_UPS} sign-ups`, calls, 'calls');
    printTarget(`${title}: recovery, against ${WORK_SECONDS} s of work`, seconds / WORK_SECONDS, {
      max: 1.5,
    });
  }
}

async function recover(rig: Rig, workers: number) {
  const system = { isUp: false, calls: 0, freeAt: 0 };
  const endpoint = await rig.startProvisioner(async () => {
    system.calls++;
    if (!system.isUp) return 503;
    // One call at a time, in order, and also those whose caller has left.
    system.freeAt = Math.max(system.freeAt, Date.now()) + 1000 / CALLS_A_SECOND;
    return sleep(system.freeAt - Date.now(), 204);
  });
  const { call, addWorker } = await rig.startDibs(undefined, { provision: endpoint });
  for (let count = 1; count < workers; count++) await addWorker();

  await measure(
    () => expectStatus(202, call('/v1/accounts', oneKey(), { Prefer: 'wait=0' })),
    forCalls(SIGN_UPS),
    new Sample(),
    CLIENTS,
  );
  system.calls = 0;
  await sleep(OUTAGE_SECONDS * 1000);
  const probes = system.calls;

  Object.assign(system, { isUp: true, calls: 0 });
  const startedAt = Date.now();
  const seconds = () => (Date.now() - startedAt) / 1000;
  const list = async (path: string) =>
    (JSON.parse((await expectStatus(200, call(path))).text) as { items: unknown[] }).items;
  while ((await list('/v1/operations?status=pending&limit=1')).length > 0 && seconds() < 3 * WORK_SECONDS)
    await sleep(500);
  for (const failed of await list('/v1/operations?status=failed&limit=3'))
    console.log(`  A sign-up failed: ${JSON.stringify(failed)}`);
  const hasAll = (await list(`/v1/accounts?limit=${SIGN_UPS}`)).length === SIGN_UPS;
  const title = workers === 1 ? 'One worker' : `${workers} workers`;
  return { title, probes, calls: system.calls, seconds: hasAll ? seconds() : Infinity };
}
