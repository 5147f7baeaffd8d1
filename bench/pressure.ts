import { setTimeout as sleep } from 'node:timers/promises';
import { CLIENTS, forCalls, forSeconds, inRounds, measure, Sample, type Call } from './load.ts';
import { printFigure, printRatio, printSamples, printTarget } from './report.ts';
import { oneKey, register, twoKeys, type Rig } from './rig.ts';

const RACERS = 500;

export async function racers(rig: Rig): Promise<void> {
  const { call, countRuns } = await rig.startDibs();
  const body = oneKey();
  const sample = new Sample();
  const statuses: number[] = [];
  await sample.during(RACERS, forCalls(RACERS), async () => {
    const startedAt = performance.now();
    statuses.push((await call('/v1/accounts', body)).status);
    sample.note(startedAt);
  });
  const count = (status: number) => statuses.filter((answered) => answered === status).length;
  printSamples({ [`${RACERS} racers for one key`]: sample });
  printTarget('Winners', count(201), { min: 1, max: 1 });
  printTarget('Conflicts', count(409), { min: RACERS - 1, max: RACERS - 1 });
  printTarget('Workflow runs', await countRuns(), { max: 3 });
}

/** What Dibs's Retry-After asks of a client that it refuses. */
const RETRY_AFTER_MS = 1000;
const SECONDS_PER_TURN = 10;

export async function overload(rig: Rig): Promise<void> {
  const { call } = await rig.startDibs();
  await measure(() => register(call, oneKey()), forSeconds(SECONDS_PER_TURN));
  const [normal, double, tenfold, refused] = [new Sample(), new Sample(), new Sample(), new Sample()];
  const turns = [
    [1, normal],
    [2, double],
    [10, tenfold],
  ] as const;

  let late = 0;
  for (const [factor, created] of inRounds(turns)) {
    await created.during(factor * CLIENTS, forSeconds(SECONDS_PER_TURN), async () => {
      const startedAt = performance.now();
      const { status, text } = await call('/v1/accounts', oneKey());
      // A 202 is no failure, but it is not counted as goodput either.
      if (status === 201) created.note(startedAt);
      else if (status === 202) late++;
      else if (status === 503) {
        refused.note(startedAt);
        await sleep(RETRY_AFTER_MS);
      } else throw new Error(`Unexpected ${status}: ${text}`);
    });
  }
  printSamples(Object.fromEntries(turns.map(([factor, sample]) => [`${factor * CLIENTS} clients`, sample])));
  printFigure('Answered 202', late, 'requests');
  printFigure('Refused with 503', refused.count, 'requests');
  for (const percent of [50, 99])
    printFigure(`Time to a refusal, p${percent}`, refused.percentile(percent), 'ms');
  const peak = normal.perSecond > double.perSecond ? normal : double;
  printRatio('Goodput at ten times the clients, against the peak', tenfold, peak, 0.8);
}

export async function residentMegabytes(call: Call): Promise<number> {
  const { text } = await call('/metrics');
  return Number(/^process_resident_memory_bytes (\d+)$/m.exec(text)?.[1]) / 1e6;
}

export async function memory(rig: Rig): Promise<void> {
  const { call } = await rig.startDibs();
  const megabytes: number[] = [];
  for (let thousands = 1; thousands <= 5; thousands++) {
    await measure(() => register(call, twoKeys()), forCalls(1000));
    megabytes.push(await residentMegabytes(call));
    printFigure(`After ${thousands},000 registrations of two keys`, megabytes.at(-1) ?? NaN, 'MB');
  }
  const [, , midway = NaN, , last = NaN] = megabytes;
  printTarget('Resident memory, MB', last, { max: 700 });
  printTarget('Growth over the last 2,000', last / midway, { max: 1.1 });
}
