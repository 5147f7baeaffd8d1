// What a registration costs, beside a textbook saga, an empty workflow and a plain transaction.
import { expectStatus, forCalls, forSeconds, interleave, measure, Sample } from './load.ts';
import { printLowEnd, printRange, printTarget } from './report.ts';
import { oneKey, register, twoKeys, type Rig } from './rig.ts';
import { startTripCounter } from './round-trips.ts';

/** Each has new processes and databases. Runs differ more than the rounds of one run do. */
const RUNS = 3;
const ROUNDS = 4;
/** Turns must outlast the slowest request, or they would measure little but their own start and end. */
const SECONDS_PER_TURN = 6;
const LONE_REQUESTS = 40;
const CASES = ['two keys and a provisioner', 'two keys', 'one key'] as const;

async function runOnce(rig: Rig) {
  const provision = await rig.startProvisioner();
  const [provisioned, plain, baseline] = await Promise.all([
    rig.startDibs(undefined, { provision }),
    rig.startDibs(),
    rig.startBaseline(provision.url),
  ]);
  const ofBaseline = (path: string, body: () => object) => () => expectStatus(201, baseline(path, body()));
  const contenders = {
    'Dibs, two keys and a provisioner': () => register(provisioned.call, twoKeys()),
    'Textbook, two keys and a provisioner': ofBaseline('/provisioned', twoKeys),
    'Dibs, two keys': () => register(plain.call, twoKeys()),
    'Textbook, two keys': ofBaseline('/textbook', twoKeys),
    'Textbook, one key': ofBaseline('/textbook', oneKey),
    'Dibs, one key': () => register(plain.call, oneKey()),
    'Empty workflow': ofBaseline('/empty', oneKey),
  };
  const samples = await interleave(contenders, SECONDS_PER_TURN, rig.cpu, ROUNDS);
  const sql = await measure(ofBaseline('/sql', oneKey), forSeconds(SECONDS_PER_TURN));
  const aloneMs: Record<string, number> = {};
  for (const one of CASES) {
    const alone = await measure(contenders[`Dibs, ${one}`], forCalls(LONE_REQUESTS), new Sample(), 1);
    aloneMs[one] = alone.percentile(50);
  }
  await rig.clear();
  return { samples, sql, aloneMs };
}

type Run = Awaited<ReturnType<typeof runOnce>>;
type Contender = keyof Run['samples'];

export async function registrations(rig: Rig): Promise<void> {
  const runs: Run[] = [];
  while (runs.length < RUNS) runs.push(await runOnce(rig));
  const of = (name: Contender, read: (sample: Sample) => number) =>
    runs.map(({ samples }) => read(samples[name]));
  const cpuRatio = (a: Contender, b: Contender) =>
    runs.map(({ samples }) => samples[a].cpuOfEach() / samples[b].cpuOfEach());
  const rateRatio = (a: Contender, b: Contender) =>
    runs.map(({ samples }) => samples[a].perSecond / samples[b].perSecond);

  if (process.platform === 'linux') {
    printLowEnd(
      "An empty workflow's CPU, against one key's",
      cpuRatio('Empty workflow', 'Dibs, one key'),
      0.7,
    );
    for (const one of CASES)
      printRange(`The textbook's CPU, ${one}`, cpuRatio(`Textbook, ${one}`, `Dibs, ${one}`), "times Dibs's");
  }
  for (const one of CASES)
    printLowEnd(`Rate against the textbook, ${one}`, rateRatio(`Dibs, ${one}`, `Textbook, ${one}`), 2.5);
  printLowEnd('Rate against the empty workflow, one key', rateRatio('Dibs, one key', 'Empty workflow'), 0.7);
  printRange(
    'Rate of a plain SQL transaction',
    runs.map(({ sql, samples }) => sql.perSecond / samples['Dibs, one key'].perSecond),
    "times one key's",
  );

  for (const name of Object.keys(runs[0]?.samples ?? {}) as Contender[]) {
    printRange(
      name,
      of(name, ({ perSecond }) => perSecond),
      'a second',
    );
    for (const part of Object.keys(rig.cpu()))
      printRange(
        `  CPU of ${part}`,
        of(name, (sample) => sample.cpuOfEach(part)),
        'ms each',
      );
  }
  for (const one of CASES)
    printRange(
      `One client, ${one}`,
      runs.map(({ aloneMs }) => aloneMs[one] ?? NaN),
      'ms, p50',
    );
}

export async function roundTrips(rig: Rig): Promise<void> {
  const { url, tripsOf, close } = await startTripCounter(await rig.createDatabase());
  const { call } = await rig.startDibs(url);
  printTarget(
    'Round trips to PostgreSQL for one key',
    await tripsOf(() => register(call, oneKey())).finally(close),
    { max: 10 },
  );
}
