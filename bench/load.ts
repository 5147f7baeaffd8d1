import { Agent, request } from 'node:http';

/** Every measure has this many clients, each sending its next request when the last is answered. */
export const CLIENTS = 32;

export interface Answer {
  status: number;
  text: string;
}

export type Call = (path: string, body?: object, headers?: Record<string, string>) => Promise<Answer>;

/** `node:http` takes less of the machine than `fetch` does, which leaves more for what is being measured. */
export function caller(url: string, apiKey: string): Call {
  const agent = new Agent({ keepAlive: true, maxFreeSockets: Infinity, timeout: 4000 });
  const headers = { 'Content-Type': 'application/json', Authorization: `Bearer ${apiKey}` };
  return (path, body, more) =>
    new Promise((resolve, reject) => {
      request(
        url + path,
        { agent, headers: { ...headers, ...more }, method: body ? 'POST' : 'GET' },
        (response) => {
          let text = '';
          response.setEncoding('utf8').on('data', (chunk: string) => (text += chunk));
          response.on('end', () => resolve({ status: response.statusCode ?? 0, text }));
        },
      )
        .on('error', reject)
        .end(body && JSON.stringify(body));
    });
}

/** A wrong answer is often a fast one, so it must end the benchmark. */
export async function expectStatus(status: number, answering: Promise<Answer>): Promise<Answer> {
  const answer = await answering;
  if (answer.status !== status) throw new Error(`Expected ${status}, got ${answer.status}: ${answer.text}`);
  return answer;
}

export class Sample {
  private readonly latencies: number[] = [];
  private seconds = 0;
  /** The rate of each turn. */
  readonly rates: number[] = [];
  /** Milliseconds in all, by what used them. */
  readonly cpu: Record<string, number> = {};

  get count(): number {
    return this.latencies.length;
  }

  get perSecond(): number {
    return this.count / this.seconds;
  }

  /** Milliseconds for each call: of one part, or of all. */
  cpuOfEach(part?: string): number {
    const used = part ? [this.cpu[part] ?? NaN] : Object.values(this.cpu);
    return used.reduce((sum, ms) => sum + ms, 0) / this.count;
  }

  /** Milliseconds. */
  percentile(percent: number): number {
    return this.latencies.sort((a, b) => a - b)[Math.ceil((this.count * percent) / 100) - 1] ?? NaN;
  }

  note(startedAt: number): void {
    this.latencies.push(performance.now() - startedAt);
  }

  /** Runs clients while `goOn` allows. The time counted includes the wait for their last answers. */
  async during(clients: number, goOn: () => boolean, step: () => Promise<unknown>): Promise<void> {
    const [startedAt, countBefore] = [performance.now(), this.count];
    const client = async () => {
      while (goOn()) await step();
    };
    await Promise.all(Array.from({ length: clients }, client));
    const seconds = (performance.now() - startedAt) / 1000;
    this.seconds += seconds;
    this.rates.push((this.count - countBefore) / seconds);
  }
}

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return ((sorted[(sorted.length - 1) >> 1] ?? NaN) + (sorted[sorted.length >> 1] ?? NaN)) / 2;
}

/** One rate against another, in each round. */
export const ratiosOf = (a: Sample, b: Sample) =>
  a.rates.map((rate, round) => rate / (b.rates[round] ?? NaN));

export function forSeconds(seconds: number): () => boolean {
  const endsAt = performance.now() + seconds * 1000;
  return () => performance.now() < endsAt;
}

export function forCalls(count: number): () => boolean {
  return () => count-- > 0;
}

type Work = () => Promise<unknown>;

export async function measure(
  work: Work,
  goOn: () => boolean,
  sample = new Sample(),
  clients = CLIENTS,
): Promise<Sample> {
  await sample.during(clients, goOn, async () => {
    const startedAt = performance.now();
    await work();
    sample.note(startedAt);
  });
  return sample;
}

/** One round's ratio can be off by a third, so a median needs this many. */
const INTERLEAVED_ROUNDS = 8;
/** V8 needs some hundreds of requests to compile a path, and a registration is slow to get there. */
const WARM_UP_TURNS = 2;

/** Every other round runs backwards, so that no turn always inherits the same one's background work. */
export function inRounds<Turn>(turns: readonly Turn[], rounds = 4): Turn[] {
  return Array.from({ length: rounds }, (_, round) => (round % 2 === 0 ? turns : turns.toReversed())).flat();
}

/** Gives the contenders turns, after warming each up, so that a drift of the machine falls on all alike. */
export async function interleave<Name extends string>(
  contenders: Record<Name, Work>,
  secondsPerTurn: number,
  readCpu = (): Record<string, number> => ({}),
  rounds = INTERLEAVED_ROUNDS,
) {
  const turns = Object.entries<Work>(contenders).map(([name, work]) => ({
    name,
    work,
    sample: new Sample(),
  }));
  for (const { work } of turns) await measure(work, forSeconds(WARM_UP_TURNS * secondsPerTurn));
  for (const { work, sample } of inRounds(turns.toReversed(), rounds)) {
    const before = readCpu();
    await measure(work, forSeconds(secondsPerTurn), sample);
    for (const [name, ms] of Object.entries(readCpu())) {
      sample.cpu[name] = (sample.cpu[name] ?? 0) + ms - (before[name] ?? 0);
    }
  }
  return Object.fromEntries(turns.map(({ name, sample }) => [name, sample])) as Record<Name, Sample>;
}
