// How much one worker sends to one provisioner. Calls wait in a line for one of a limited number of places. The limit
// grows with each quick answer and halves with each sign of overload, as TCP's window does.
import { NotReached } from './provisioner.ts';

/** As many as the writes that one process runs at once, by default. */
const FIRST_LIMIT = 32;
/** One call that hangs must not hold up all others. */
const LEAST_LIMIT = 2;
/** Each saga in line holds an activity slot. Any more are turned away, and Temporal retries their steps. */
const MAX_WAITING = 100;
/** If calls fail for this many operations, with no answer in between, the system is down and not just one call bad. */
const DOWN_AFTER = 5;
/** The wait between two probes grows with the length of the outage. */
const PROBE_GAP_MS = { least: 250, most: 5000 };
/** While the system is down, this many first tries may wait to be the next probe. */
const MAX_WAITING_TO_PROBE = 3;
/** Dibs pauses no longer than this, whatever Retry-After says, in case that was a mistake. */
const MAX_PAUSE_MS = 600_000;

/** In the order they are served. `urgent` calls hold a link's turn while they wait. */
const RANKS = ['urgent', 'first try', 'retry', 'bulk'] as const;

export interface Wish {
  rank: (typeof RANKS)[number];
  /** How long it may wait in line. */
  patienceMs: number;
  signal?: AbortSignal;
}

export interface Setback {
  /** Quotes no value, since other operations show it as the reason for their wait. */
  cause: string;
  /** Most often the operation's id, which tells one operation's repeated failures from those of many. */
  subject: string;
  /** `overload`: it had too much to do. `outage`: it was not there. `unclear`: it may be about this one call. */
  kind: 'overload' | 'outage' | 'unclear';
  isRetry: boolean;
  pauseMs?: number;
}

interface Waiter {
  rank: Wish['rank'];
  /** Gives the waiter a place or, with a reason, turns it away. */
  settle(reason?: string): void;
}

export class Flow {
  private limit: number;
  private open = 0;
  private readonly line: Waiter[] = [];
  private fastestMs = Infinity;
  private readonly failing = new Set<string>();
  private downSince?: number;
  private closed = { until: 0, reason: '' };
  private timer?: NodeJS.Timeout;

  constructor(
    private readonly title: string,
    private readonly options: { concurrency: number; timeout: number },
  ) {
    this.limit = Math.min(FIRST_LIMIT, options.concurrency);
  }

  /** True if the system is answering, and a live call would not have to wait. */
  get isFree(): boolean {
    return this.downSince === undefined && this.hasPlaceFor('first try');
  }

  /** Runs `work` once there is a place for it. Throws `NotReached` if there is none in time. */
  async inLine<Result>(wish: Wish, work: () => Promise<Result>): Promise<Result> {
    await this.enter(wish);
    try {
      return await work();
    } finally {
      this.open--;
      this.serve();
    }
  }

  /** A refusal is an answer too. */
  answered(ms: number): void {
    this.downSince = undefined;
    this.failing.clear();
    this.fastestMs = Math.min(this.fastestMs, ms);
    const { timeout, concurrency } = this.options;
    // An answer much slower than the system's fastest has waited in the system's queue, which more calls would
    // lengthen.
    const hasQueued = ms > Math.max(timeout / 5, this.fastestMs * 1.2);
    const wasClose = ms > timeout * 0.75;
    const growth = wasClose && hasQueued ? -1 : wasClose || hasQueued ? 0.5 / this.limit : 1;
    this.limit = Math.min(Math.max(this.limit + growth, LEAST_LIMIT), concurrency);
  }

  failed({ cause, subject, kind, isRetry, pauseMs }: Setback): void {
    if (kind === 'overload' || pauseMs) this.cutLimitTo(this.limit / 2);
    if (pauseMs) {
      this.close(Math.min(pauseMs, MAX_PAUSE_MS), cause);
      return;
    }
    // A few bad calls fail again at every retry. Those retries are not counted, or they would pass for an outage.
    if (this.failing.size < DOWN_AFTER && (kind !== 'unclear' || !isRetry)) this.failing.add(subject);
    if (this.failing.size < DOWN_AFTER) return;
    this.downSince ??= Date.now();
    this.cutLimitTo(0);
    const gapMs = Math.max(
      PROBE_GAP_MS.least,
      Math.min((Date.now() - this.downSince) / 2, PROBE_GAP_MS.most),
    );
    this.close(gapMs, `${cause}. Dibs holds back its calls until one gets through`);
  }

  private cutLimitTo(limit: number): void {
    this.limit = Math.min(Math.max(limit, LEAST_LIMIT), this.options.concurrency);
    this.fastestMs = Infinity;
  }

  private close(ms: number, reason: string): void {
    if (Date.now() + ms > this.closed.until) this.closed = { until: Date.now() + ms, reason };
    clearTimeout(this.timer);
    const { until } = this.closed;
    this.timer = setTimeout(() => {
      this.closed.until = 0;
      this.serve();
    }, until - Date.now()).unref();
    // The calls that are turned away show the reason, in the Web UI and on their operation.
    const leaving = this.line.filter(({ rank }, ahead) => !this.mayWait(rank, ahead));
    for (const waiter of leaving) waiter.settle(this.closed.reason);
  }

  private mayWait(rank: Wish['rank'], ahead: number): boolean {
    const closedMs = this.closed.until - Date.now();
    if (closedMs > PROBE_GAP_MS.most) return false;
    if (closedMs <= 0 || this.downSince === undefined) return true;
    return (rank === 'urgent' || rank === 'first try') && ahead < MAX_WAITING_TO_PROBE;
  }

  private hasPlaceFor(rank: Wish['rank']): boolean {
    if (this.closed.until > 0) return false;
    // A back-fill leaves half of the places to live calls.
    const places = this.downSince !== undefined ? 1 : rank === 'bulk' ? this.limit / 2 : this.limit;
    return this.open < Math.max(1, Math.floor(places));
  }

  private serve(): void {
    while (this.line[0] && this.hasPlaceFor(this.line[0].rank)) this.line[0].settle();
  }

  private enter({ rank, patienceMs, signal }: Wish): Promise<void> {
    return new Promise((resolve, reject) => {
      const ahead = this.line.filter((one) => RANKS.indexOf(one.rank) <= RANKS.indexOf(rank)).length;
      const isBusy = () => `${this.title} was busy with earlier calls. Dibs will ask again`;
      const leave = () => waiter.settle(this.closed.until > 0 ? this.closed.reason : isBusy());
      const timer = setTimeout(leave, patienceMs);
      const waiter: Waiter = {
        rank,
        settle: (reason) => {
          clearTimeout(timer);
          signal?.removeEventListener('abort', leave);
          this.line.splice(this.line.indexOf(waiter), 1);
          if (reason === undefined) {
            this.open++;
            resolve();
          } else reject(new NotReached(reason));
        },
      };
      signal?.addEventListener('abort', leave);
      this.line.splice(ahead, 0, waiter);
      if (this.mayWait(rank, ahead)) this.serve();
      else leave();
      if (this.line.length > MAX_WAITING) this.line.at(-1)?.settle(isBusy());
    });
  }
}
