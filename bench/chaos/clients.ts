import { setTimeout as sleep } from 'node:timers/promises';
import PQueue from 'p-queue';
import type { Api, Page } from './api.ts';
import { isBinding, isFinal } from './checker/answers.ts';
import type {
  Account,
  Explanation,
  FeedEvent,
  Intent,
  Key,
  Link,
  LinkReading,
  LookUp,
  Write,
} from './checker/history.ts';
import { keysIn } from './checker/keys.ts';
import { poolOf, type Features } from './pool.ts';
import type { Random } from './random.ts';
import type { Workload } from './workload.ts';

const CLIENTS = 40;
const RETRY_AFTER_MS = 300;
/** Several times the longest recovery. A write that is undecided by then is reported. */
const GIVE_UP_MS = 120_000;
const POLL_FEED_MS = 200;

/** The chance in 100 that a round of attempts goes to both API processes at once. */
const TWINS = 5;
/** The chance in 100 that a client takes a first 503 at its word, and never asks again. */
const IMPATIENT = 20;

/** Writers that retry by Idempotency-Key, and a poller of the feed. They record all that they are told. */
export class Clients {
  readonly writes: Write[] = [];
  readonly lookUps: LookUp[] = [];
  readonly explanations: Explanation[] = [];
  readonly linkReadings: LinkReading[] = [];
  readonly followed: FeedEvent[] = [];
  lastBegunAt = 0;
  private readonly pool: Key[];

  constructor(
    private readonly apis: [Api, Api],
    private readonly workload: Workload,
    private readonly features: Features,
  ) {
    this.pool = poolOf(features);
  }

  /** Resolves when every write that was begun while `goOn` held has been decided, or given up on. */
  async run(random: Random, goOn: () => boolean): Promise<void> {
    const writer = async (own: Random) => {
      while (goOn()) {
        await this.write(own);
        await Promise.all([this.lookUp(own), this.readLinks(own, this.workload.pickKnown(own))]);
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
    const remembered = this.writes.filter(
      ({ intent, answers }) => intent.kind !== 'import' && answers.some(isBinding),
    );
    await new PQueue({ concurrency: CLIENTS }).addAll(
      remembered.map((write) => () => this.insist(write, random)),
    );
  }

  async readAllLinks(random: Random): Promise<void> {
    const ids = new Set(this.followed.map(({ data }) => data.accountId));
    await new PQueue({ concurrency: CLIENTS }).addAll([...ids].map((id) => () => this.readLinks(random, id)));
  }

  private async readLinks(random: Random, accountId?: string): Promise<void> {
    if (!accountId || this.features !== 'all') return;
    const path = `/v1/links?accountId=${accountId}`;
    const { status, body, ...times } = await this.pickApi(random).call<Page<Link>>('GET', path);
    if (status === 200 && body) this.linkReadings.push({ accountId, ...times, links: body.items });
  }

  begin(choose: (writeId: string) => Intent): Write {
    const id = `write-${this.writes.length + 1}`;
    const write: Write = { id, intent: choose(id), answers: [] };
    this.writes.push(write);
    this.lastBegunAt = Date.now();
    return write;
  }

  /** As a load balancer would, it keeps a process that hangs from holding up every client. */
  private pickApi(random: Random): Api {
    return (
      random.pick(this.apis.filter(({ callsInFlight }) => callsInFlight <= CLIENTS * 0.6)) ?? this.apis[0]
    );
  }

  private async write(random: Random): Promise<void> {
    const write = this.begin((id) => this.workload.choose(random, id));
    await this.insist(write, random, random.percent(IMPATIENT));
    this.workload.learn(write, random);
    if (this.features === 'all') await this.askWhy(write, random);
  }

  private async askWhy({ intent, answers }: Write, random: Random): Promise<void> {
    const fields = answers.at(-1)?.body?.errors?.map(({ field }) => field) ?? [];
    for (const key of keysIn(intent.keys, intent.scope).filter(({ type }) =>
      fields.includes(`keys.${type}`),
    )) {
      const { status, body, ...times } = await this.pickApi(random).ask<Explanation['shown']>(
        '/v1/keys',
        key,
      );
      if (status === 200 && body) this.explanations.push({ ...key, ...times, shown: body });
    }
  }

  private async insist(write: Write, random: Random, impatient = false): Promise<void> {
    const deadline = Date.now() + GIVE_UP_MS;
    while (Date.now() < deadline) {
      const apis = random.percent(TWINS) ? this.apis : [this.pickApi(random)];
      const round = await Promise.all(apis.map((api) => api.attempt(write, random.pick([0, 1, 2, 10]))));
      // One twin's conflict says nothing of the other, which may be under way.
      if (round.some(isBinding) || round.every(isFinal)) return;
      await sleep(RETRY_AFTER_MS);
      if (impatient && write.answers.every(({ status }) => status === 503)) return;
    }
  }

  private async lookUp(random: Random): Promise<void> {
    const key = random.pick(this.pool);
    if (!key) return;
    const { status, body, ...times } = await this.pickApi(random).ask<Page<Account>>('/v1/accounts', key);
    if (status === 200) this.lookUps.push({ ...key, ...times, owner: body?.items[0] });
  }
}
