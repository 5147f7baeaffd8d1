import { setTimeout as sleep } from 'node:timers/promises';
import type { Api, Page } from './api.ts';
import { isBinding, isFinal } from './checker/answers.ts';
import type { Account, FeedEvent, LookUp, Write } from './checker/history.ts';
import type { Random } from './random.ts';
import { POOL, Workload } from './workload.ts';

const CLIENTS = 24;
const RETRY_AFTER_MS = 300;
/** Several times the longest recovery. A write that is undecided by then is reported. */
const GIVE_UP_MS = 120_000;
const POLL_FEED_MS = 200;

/** The chance in 100 that a round of attempts goes to both API processes at once. */
const TWINS = 10;
/** The chance in 100 that a client takes a first 503 at its word, and never asks again. */
const IMPATIENT = 20;

/** Writers that retry by Idempotency-Key, and a poller of the feed. They record all that they are told. */
export class Clients {
  readonly writes: Write[] = [];
  readonly lookUps: LookUp[] = [];
  readonly followed: FeedEvent[] = [];
  private readonly workload = new Workload();

  constructor(private readonly apis: [Api, Api]) {}

  /** Resolves when every write that was begun while `goOn` held has been decided, or given up on. */
  async run(random: Random, goOn: () => boolean): Promise<void> {
    const writer = async (own: Random) => {
      while (goOn()) {
        await this.write(own);
        await this.lookUp(own);
      }
    };
    const poller = async (own: Random) => {
      while (goOn()) await Promise.all([this.followFeed(own.pick(this.apis)), sleep(POLL_FEED_MS)]);
    };
    const writers = Array.from({ length: CLIENTS }, (_, index) => writer(random.fork(index)));
    await Promise.all([...writers, poller(random.fork('feed'))]);
  }

  /** Reads on from the last event seen. Whatever fails is left for the next time. */
  async followFeed(api: Api): Promise<void> {
    const after = this.followed.at(-1)?.id ?? '0';
    this.followed.push(...(await api.list<FeedEvent>('/v1/events', { after }).catch(() => [])));
  }

  /** Sends every write again whose answer Dibs must remember. */
  async repeatAll(random: Random): Promise<void> {
    for (const write of this.writes.filter(({ answers }) => answers.some(isBinding))) {
      await this.insist(write, random);
    }
  }

  private async write(random: Random): Promise<void> {
    const id = `write-${this.writes.length + 1}`;
    const write: Write = { id, intent: this.workload.choose(random, id), answers: [] };
    this.writes.push(write);
    await this.insist(write, random, random.percent(IMPATIENT));
    this.workload.learn(write);
  }

  private async insist(write: Write, random: Random, impatient = false): Promise<void> {
    const deadline = Date.now() + GIVE_UP_MS;
    while (Date.now() < deadline) {
      const apis = random.percent(TWINS) ? this.apis : [random.pick(this.apis)];
      const round = await Promise.all(apis.map((api) => api.attempt(write, random.pick([0, 1, 2, 10]))));
      // One twin's conflict says nothing of the other, which may be under way.
      if (round.some(isBinding) || round.every(isFinal)) return;
      await sleep(RETRY_AFTER_MS);
      if (impatient && write.answers.every(({ status }) => status === 503)) return;
    }
  }

  private async lookUp(random: Random): Promise<void> {
    const key = random.pick(POOL);
    if (!key) return;
    const path = `/v1/accounts?${new URLSearchParams({ ...key }).toString()}`;
    const { status, body, ...times } = await random.pick(this.apis).call<Page<Account>>('GET', path);
    if (status === 200) this.lookUps.push({ ...key, ...times, owner: body?.items[0] });
  }
}
