import { EventEmitter } from 'node:events';
import type { ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ProvisionerCall } from './checker/history.ts';
import { writeOfSecret } from './pool.ts';
import type { Random } from './random.ts';
import { startEndpoint } from './receivers.ts';

/** Leaves time for one retry of a call that timed out. */
const GIVE_UP_SECONDS = 12;
/** Dibs waits 10 s for an answer. */
const LATE_REPLY_MS = 11_000;
/** By then Dibs has given up, and has most often sent its undo. */
const LATE_CALL_MS = 15_000;
const MAX_LATENCY_MS = 20;

// What goes wrong all the time, as chances in 100.
const REFUSES = 1;
const FAILS_BEFORE_APPLYING = 1;
const FAILS_AFTER_APPLYING = 1;

type Mishap = 'lose reply' | 'delay reply' | 'delay call';

type Call = ProvisionerCall & { secrets?: { password: string } };

/** Flaky provisioners that keep their side of the contract: each call at most once, and none after its undo. */
export class Provisioners {
  readonly applied: ProvisionerCall[] = [];
  /** The writes that one of them refused. */
  readonly refused: string[] = [];
  readonly counts = { calls: 0, repeats: 0, errors: 0, afterUndo: 0 };
  /** Emits `call` as one arrives, and the same under the name of the worker that made it. */
  readonly arrivals = new EventEmitter();

  private readonly endpoint = startEndpoint((call, path, response) =>
    this.serve(call as Call, path, response),
  );
  private readonly statuses = new Map<string, number>();
  private readonly delayed = new Set<string>();
  private readonly open = new Map<ServerResponse, string>();
  private next?: { mishap: Mishap; struck: () => void };

  constructor(
    readonly names: string[],
    private readonly random: Random,
  ) {}

  /** Each process gets paths of its own, which tell whose call is whose. */
  async configFor(caller: string) {
    const { url, secret } = await this.endpoint;
    return this.names.map((name) => ({
      name,
      url: `${url}/${name}/${caller}`,
      secret,
      giveUpAfter: `${GIVE_UP_SECONDS}s`,
    }));
  }

  isServing(caller: string): boolean {
    return [...this.open.values()].includes(caller);
  }

  /** True once the mishap has befallen a call, and false if none came in time. */
  async suffer(mishap: Mishap, timeoutMs: number): Promise<boolean> {
    const struck = new Promise<boolean>((resolve) => (this.next = { mishap, struck: () => resolve(true) }));
    const hit = await Promise.race([struck, sleep(timeoutMs, false, { ref: false })]);
    this.next = undefined;
    return hit;
  }

  get isIdle(): boolean {
    return this.open.size === 0 && this.delayed.size === 0;
  }

  private async serve(sent: Call, path: string, response: ServerResponse): Promise<void> {
    const [, provisioner, caller = ''] = path.split('/');
    const { action, operationId, account, secrets } = sent;
    // The last gives no ref, so that its calls show each account just as it will be.
    const givesRef = action === 'create' && provisioner !== this.names.at(-1);
    const ref = givesRef ? `ref-${provisioner}-${operationId}` : undefined;
    const write = secrets ? writeOfSecret(secrets.password) : account.data.write;
    this.open.set(response, caller);
    response.on('close', () => this.open.delete(response));
    this.counts.calls++;
    this.arrivals.emit('call');
    this.arrivals.emit(caller);

    await sleep(this.random.below(MAX_LATENCY_MS));
    const status = await this.answer({ action, operationId, account, provisioner, write, ref });
    if (status === 500) this.counts.errors++;
    // An error quotes the whole call, as a careless server's might.
    const body = status === 200 ? JSON.stringify({ ref }) : `Cannot handle ${JSON.stringify(sent)}`;
    if (status) response.writeHead(status).end(body);
    else response.destroy();
  }

  private async answer(call: ProvisionerCall): Promise<number | undefined> {
    const id = `${call.provisioner} ${call.operationId} ${call.action}`;
    // The retries of a delayed call fail, so that it is the late one that arrives first.
    if (this.delayed.has(id) || this.random.percent(FAILS_BEFORE_APPLYING)) return 500;
    const { mishap, struck } = this.next ?? {};
    this.next = undefined;
    struck?.();

    if (mishap === 'delay call') {
      this.delayed.add(id);
      await sleep(LATE_CALL_MS);
      this.delayed.delete(id);
    }
    const status = this.applyOnce(id, call);
    if (mishap === 'delay reply') await sleep(LATE_REPLY_MS);
    if (mishap === 'lose reply') return undefined;
    return this.random.percent(FAILS_AFTER_APPLYING) ? 500 : status;
  }

  private applyOnce(id: string, call: ProvisionerCall): number {
    const { action, operationId, provisioner, write = '' } = call;
    if (action !== 'undo' && this.statuses.has(`${provisioner} ${operationId} undo`)) {
      this.counts.afterUndo++;
      return 409;
    }
    const earlier = this.statuses.get(id);
    if (earlier) {
      this.counts.repeats++;
      return earlier;
    }
    const refuses = (action === 'create' || action === 'update') && this.random.percent(REFUSES);
    if (refuses) this.refused.push(write);
    else this.applied.push({ ...call, at: Date.now() });
    const status = refuses ? 422 : 200;
    this.statuses.set(id, status);
    return status;
  }
}
