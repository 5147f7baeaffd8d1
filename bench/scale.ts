import { measureImport } from './import.ts';
import { expectStatus, interleave, type Call } from './load.ts';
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

const REQUESTS: Record<string, (call: Call) => Promise<unknown>> = {
  Registration: (call) => register(call, twoKeys()),
  Check: (call) => expectStatus(200, call('/v1/checks', twoKeys())),
  'Look-up': (call) => expectStatus(200, call(`/v1/accounts?type=username&value=${freshName()}`)),
};

export async function scale(rig: Rig): Promise<void> {
  const [small, medium, large] = [
    await fill(rig, 1000),
    await fill(rig, 100_000),
    await fill(rig, 1_000_000),
  ];
  printTarget('Import time, 1,000,000 rows against 100,000', large.seconds / medium.seconds, { max: 12 });
  printTarget('Import memory, likewise', large.peakMemoryBytes / medium.peakMemoryBytes, { max: 1.5 });

  const [few, many] = await Promise.all([rig.startDibs(small.databaseUrl), rig.startDibs(large.databaseUrl)]);
  for (const [name, send] of Object.entries(REQUESTS).reverse()) {
    const samples = await interleave({ few: () => send(few.call), many: () => send(many.call) }, 3);
    printSamples({ [`${name}, 1,000 accounts`]: samples.few, [`${name}, 1,000,000 accounts`]: samples.many });
    printTarget(`${name}, ratio of p50`, samples.many.percentile(50) / samples.few.percentile(50), {
      max: 1.2,
    });
  }

  const { api } = await interleave({ api: () => register(few.call, oneKey()) }, 2);
  printSamples({ 'Registration of one key': api });
  printTarget('Import of 1,000,000 rows, against that', large.rowsPerSecond / api.perSecond, { min: 100 });
}
