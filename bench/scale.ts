import { measureImport, type ImportFigures } from './import.ts';
import { expectStatus, forSeconds, interleave, measure, type Call } from './load.ts';
import { printFigure, printSamples, printTarget } from './report.ts';
import { freshName, oneKey, register, twoKeys, type Rig } from './rig.ts';

async function fill(rig: Rig, rows: number) {
  const databaseUrl = await rig.createDatabase();
  const figures = await measureImport(databaseUrl, rows);
  const name = `Import of ${rows.toLocaleString('en')} rows`;
  const megabytes = Math.round(figures.peakMemoryBytes / 1e6);
  printFigure(
    name,
    figures.rowsPerSecond,
    `a second   ${figures.seconds.toFixed(1)} s   ${megabytes} MB at the peak`,
  );
  // Autovacuum and the checkpointer would otherwise do this in the middle of a later measure.
  for (const statement of ['VACUUM ANALYZE', 'CHECKPOINT']) await rig.execute(databaseUrl, statement);
  return { databaseUrl, ...figures };
}

const API_SECONDS = 15;

/** Registrations come last, since they add to the accounts. */
const REQUESTS: Record<string, (call: Call) => Promise<unknown>> = {
  'Look-up': (call) => expectStatus(200, call(`/v1/accounts?type=username&value=${freshName()}`)),
  Check: (call) => expectStatus(200, call('/v1/checks', twoKeys())),
  Registration: (call) => register(call, twoKeys()),
};

export async function scale(rig: Rig): Promise<void> {
  const { call } = await rig.startDibs();
  const registerOne = () => register(call, oneKey());
  await measure(registerOne, forSeconds(API_SECONDS));

  // An import cannot take turns, so what it is compared with runs both before it and after.
  const api = await measure(registerOne, forSeconds(API_SECONDS));
  const before = await fill(rig, 100_000);
  const large = await fill(rig, 1_000_000);
  const after = await fill(rig, 100_000);
  await measure(registerOne, forSeconds(API_SECONDS), api);

  printSamples({ 'Registration of one key': api });
  printTarget('Import of 1,000,000 rows, against that', large.rowsPerSecond / api.perSecond, { min: 100 });
  const growth = (of: keyof ImportFigures) => large[of] / ((before[of] + after[of]) / 2);
  printTarget('Import time, 1,000,000 rows against 100,000', growth('seconds'), { max: 12 });
  printTarget('Import memory, likewise', growth('peakMemoryBytes'), { max: 1.5 });

  await rig.clear();
  await compareLatency(rig, large.databaseUrl);
}

async function compareLatency(rig: Rig, largeDatabaseUrl: string): Promise<void> {
  const small = await fill(rig, 1000);
  const [few, many] = await Promise.all([rig.startDibs(small.databaseUrl), rig.startDibs(largeDatabaseUrl)]);
  for (const [name, send] of Object.entries(REQUESTS)) {
    const samples = await interleave({ few: () => send(few.call), many: () => send(many.call) }, 3);
    printSamples({ [`${name}, 1,000 accounts`]: samples.few, [`${name}, 1,000,000 accounts`]: samples.many });
    printTarget(`${name}, ratio of p50`, samples.many.percentile(50) / samples.few.percentile(50), {
      max: 1.2,
    });
  }
}
