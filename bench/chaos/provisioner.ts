import { randomBytes } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { Webhook } from 'standardwebhooks';
import { LOOPBACK } from '../../infra/embedded/ports.ts';
import type { ProvisionerCall } from './checker/history.ts';
import type { Random } from './random.ts';

/** Leaves time for one retry of a call that timed out. */
const GIVE_UP_SECONDS = 12;
/** Dibs waits 10 s for an answer. */
const LATE_REPLY_MS = 11_000;
/** By then Dibs has given up, and has most often sent its undo. */
const LATE_CALL_MS = 15_000;
const MAX_LATENCY_MS = 40;

// What goes wrong all the time, as chances in 100.
const REFUSES = 3;
const FAILS_BEFORE_APPLYING = 2;
const FAILS_AFTER_APPLYING = 2;

export type Mishap = 'lose reply' | 'delay reply' | 'delay call';

/** A flaky provisioner that keeps its side of the contract: each call at most once, and none after its undo. */
export class Provisioner {
  readonly applied: ProvisionerCall[] = [];
  readonly counts = { calls: 0, repeats: 0, errors: 0, refusals: 0, afterUndo: 0 };
  /** Emits `call` as one arrives, and the same under the name of the worker that made it. */
  readonly arrivals = new EventEmitter();

  private readonly secret = `whsec_${randomBytes(24).toString('base64')}`;
  private readonly server = createServer((request, response) => {
    this.serve(request, response).catch(() => response.destroy());
  });
  private readonly statuses = new Map<string, number>();
  private readonly delayed = new Set<string>();
  private readonly open = new Map<ServerResponse, string>();
  private next?: { mishap: Mishap; struck: () => void };

  constructor(private readonly random: Random) {}

  async listen(): Promise<void> {
    await once(this.server.listen(0, LOOPBACK), 'listening');
  }

  /** Each process gets a path of its own, which tells whose call is whose. */
  configFor(caller: string) {
    const { port } = this.server.address() as AddressInfo;
    return {
      url: `http://${LOOPBACK}:${port}/${caller}`,
      secret: this.secret,
      giveUpAfter: `${GIVE_UP_SECONDS}s`,
    };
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

  close(): void {
    this.server.close().closeAllConnections();
  }

  private async serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const headers = request.headers as Record<string, string>;
    const call = new Webhook(this.secret).verify(await text(request), headers) as ProvisionerCall;
    const caller = request.url?.slice(1) ?? '';
    this.open.set(response, caller);
    response.on('close', () => this.open.delete(response));
    this.counts.calls++;
    this.arrivals.emit('call');
    this.arrivals.emit(caller);

    await sleep(this.random.below(MAX_LATENCY_MS));
    const status = await this.answer(call);
    if (status === 500) this.counts.errors++;
    if (status) response.writeHead(status).end();
    else response.destroy();
  }

  private async answer(call: ProvisionerCall): Promise<number | undefined> {
    const id = `${call.operationId} ${call.action}`;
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
    const { action, operationId, account } = call;
    if (action !== 'undo' && this.statuses.has(`${operationId} undo`)) {
      this.counts.afterUndo++;
      return 409;
    }
    const earlier = this.statuses.get(id);
    if (earlier) {
      this.counts.repeats++;
      return earlier;
    }
    const refuses = (action === 'create' || action === 'update') && this.random.percent(REFUSES);
    if (refuses) this.counts.refusals++;
    else this.applied.push({ action, operationId, account });
    const status = refuses ? 422 : 204;
    this.statuses.set(id, status);
    return status;
  }
}
