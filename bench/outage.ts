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

/** Waiting workflows keep Temporal busy with their retries, so the cases run one after another. */
export async function outage(rig: Rig): Promise<void> {
  await recover(rig, 'One worker', 1, 'create');
  await recover(rig, 'Two workers', 2, 'create');
}

/** A second provisioner refuses every sign-up, so each is undone at the first, which is down for undos. */
export const outageOfUndos = (rig: Rig) => recover(rig, 'Undos', 1, 'undo');

async function recover(rig: Rig, title: string, workers: number, waiting: 'create' | 'undo') {
  const system = { isUp: false, calls: 0, freeAt: 0 };
  const endpoint = await rig.startProvisioner(async (action) => {
    if (action !== waiting) return 204;
    system.calls++;
    if (!system.isUp) return 503;
    // One call at a time, in order, and also those whose caller has left.
    system.freeAt = Math.max(system.freeAt, Date.now()) + 1000 / CALLS_A_SECOND;
    return sleep(system.freeAt - Date.now(), 204);
  });
  const provision = [{ name: 'slow', ...endpoint }];
  if (waiting === 'undo')
    provision.push({ name: 'strict', ...(await rig.startProvisioner(() => Promise.resolve(422))) });
  const { call, addWorker } = await rig.startDibs(undefined, { provision });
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
  const list = async (status: string, limit: number) => {
    const { text } = await expectStatus(200, call(`/v1/operations?status=${status}&limit=${limit}`));
    return (JSON.parse(text) as { items: unknown[] }).items;
  };
  while ((await list('pending', 1)).length > 0 && seconds() < 3 * WORK_SECONDS) await sleep(500);
  const recovery = seconds() / WORK_SECONDS;
  const ending = waiting === 'undo' ? 'failed' : 'succeeded';

  printFigure(`${title}: calls in the outage's last ${OUTAGE_SECONDS} s`, probes, 'calls');
  printFigure(`${title}: calls after it`, system.calls, 'calls');
  printTarget(`${title}: sign-ups that ${ending}`, (await list(ending, SIGN_UPS)).length, {
    min: SIGN_UPS,
    max: SIGN_UPS,
  });
  printTarget(`${title}: recovery, against ${WORK_SECONDS} s of work`, recovery, { max: 1.5 });
  if (waiting === 'create')
    for (const failed of await list('failed', 3)) console.log(`  Failed: ${JSON.stringify(failed)}`);
  await rig.clear();
}
