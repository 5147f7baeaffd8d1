import type { Config } from '../config/config.ts';
import { refuse, type Refusal } from '../model/outcome.ts';
import { DEFAULT_WAIT_MS, type WriteRequest } from './request.ts';

/**
 * A request may queue this long past its deadline. Those ahead of it have earlier deadlines, so a place should come
 * free by then.
 */
const QUEUE_GRACE_MS = 5000;

const OVERLOADED = refuse('service_unavailable', 'Too many writes are waiting. Try again shortly.');

/** Each lane has places of its own, so that a provisioner that is down holds up only the writes that need it. */
type Lane = 'provisioned' | 'plain';

/** One request's way in. */
export interface Ticket {
  /** Lines up behind this process's other requests for the same names. Only the first call can wait. */
  lineUp(names: string[], deadline: number): Promise<'at_once' | 'waited'>;
  /** Runs `work` in one of the process's places, unless there is none to be had. */
  whenAdmitted<T>(lane: Lane, work: () => Promise<T>): Promise<T | Refusal>;
  end(): void;
}

/**
 * Bounds the operations that one process runs at once, and lines up its requests for the same key or account, so that a
 * crowd of racers costs one workflow. Correctness does not depend on the line: a request that waits too long goes on.
 */
export class Admission {
  private readonly places: Record<Lane, Gate>;
  private readonly lines = new Map<string, Gate>();

  constructor(private readonly limits: Config['limits']) {
    this.places = { provisioned: new Gate(limits.inFlight), plain: new Gate(limits.inFlight) };
  }

  ticketFor(request: WriteRequest): Ticket {
    const entered = new Map<string, Gate>();
    let place: 'not_asked' | 'held' | 'missed' = 'not_asked';
    return {
      lineUp: async (names, deadline) => {
        if (place !== 'not_asked') return 'at_once';
        let waited = false;
        for (const name of names.toSorted()) {
          const line = this.lines.get(name) ?? new Gate(1);
          this.lines.set(name, line);
          waited ||= line.isFull;
          if (await line.enter(deadline)) entered.set(name, line);
        }
        place = entered.size === names.length ? 'held' : 'missed';
        return waited ? 'waited' : 'at_once';
      },
      // Only the request at the head of its lines may queue, so that a crowd racing for one key takes one place in the
      // queue.
      whenAdmitted: (lane, work) => this.admit(this.places[lane], request, place === 'held', work),
      end: () => {
        for (const [name, line] of entered) {
          line.leave();
          if (line.isEmpty) this.lines.delete(name);
        }
      },
    };
  }

  private async admit<T>(places: Gate, request: WriteRequest, mayQueue: boolean, work: () => Promise<T>) {
    if (places.isFull && !(mayQueue && places.waiting < this.limits.queued)) return OVERLOADED;
    const queueEnds = Math.max(request.deadline, Date.now() + DEFAULT_WAIT_MS) + QUEUE_GRACE_MS;
    if (!(await places.enter(queueEnds))) return OVERLOADED;
    try {
      // If the client has hung up, skip the work. Its retry is sure to follow, and would have to queue behind it.
      return request.hasHungUp() ? OVERLOADED : await work();
    } finally {
      places.leave();
    }
  }
}

/** Lets a fixed number in at a time, first come first served. */
class Gate {
  private inside = 0;
  private readonly line = new Set<() => void>();

  constructor(private readonly capacity: number) {}

  get isFull(): boolean {
    return this.inside >= this.capacity;
  }

  get isEmpty(): boolean {
    return this.inside === 0;
  }

  get waiting(): number {
    return this.line.size;
  }

  /** False if the deadline came first. Whoever gets in must `leave`. */
  enter(deadline: number): Promise<boolean> {
    if (!this.isFull) {
      this.inside++;
      return Promise.resolve(true);
    }
    return new Promise((resolve) => {
      const endWait = (admitted: boolean) => {
        clearTimeout(timer);
        this.line.delete(admit);
        resolve(admitted);
      };
      const admit = () => endWait(true);
      const timer = setTimeout(endWait, Math.max(0, deadline - Date.now()), false);
      this.line.add(admit);
    });
  }

  leave(): void {
    const [next] = this.line;
    if (next) next();
    else this.inside--;
  }
}
