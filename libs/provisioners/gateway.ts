import type { ListedUser, ProvisionCall, UserPage } from '../client/resources.ts';
import type { Config } from '../config/config.ts';
import { titleOf, type ProvisionerEntry } from '../config/provisioner.ts';
import { describeFault, Fault } from '../telemetry/fault.ts';
import type { Log } from '../telemetry/log.ts';
import { provisionerCallSeconds } from '../telemetry/metrics.ts';
import { Flow, type Setback, type Wish } from './flow.ts';
import { openProvisioner } from './index.ts';
import {
  BadSetUp,
  CallFault,
  NotReached,
  type Memory,
  type Provisioned,
  type Provisioner,
} from './provisioner.ts';
import { presentable } from './result.ts';

/** A provisioner that takes longer than this is not worth holding a workflow task for. */
export const QUICK_MS = 1000;
/** How long a call waits in line if it did not get its place beforehand, and so may be holding a link's turn. */
const SHORT_WAIT_MS = 3000;
/** A comparison's reads can wait for live calls. */
const READING: Wish = { rank: 'bulk', patienceMs: 30_000 };
/** Time for the database queries before and after a call. */
const TURN_SLACK_MS = 5000;
/** The pause after a 429 that has no Retry-After. */
const DEFAULT_PAUSE_MS = 1000;

const ACTIONS = ['create', 'update', 'delete', 'undo'] as const;
const OUTCOMES = ['done', 'refused', 'failed', 'timeout'] as const;
type Action = (typeof ACTIONS)[number] | 'find' | 'list';

export interface SendOptions extends Memory {
  /** Part of a back-fill, which live calls go before. */
  bulk?: boolean;
  /** An earlier try of this call has failed. */
  isRetry?: boolean;
}

/** A `Gateway`, or a place in its line. */
export interface Sender {
  send(call: ProvisionCall, options?: SendOptions): Promise<Provisioned>;
  find(ref: string): Promise<ListedUser | undefined>;
}

/** Makes all of this process's calls to one provisioner: in line, timed and measured. */
export class Gateway implements Sender {
  /** Longer than `send` can take. A link's turn lasts this long. */
  readonly turnMs: number;
  private readonly flow: Flow;
  private readonly title: string;
  private wasQuick = true;

  constructor(
    private readonly entry: Pick<ProvisionerEntry, 'name' | 'timeout' | 'concurrency'>,
    private readonly provisioner: Provisioner,
  ) {
    this.title = titleOf(entry.name);
    this.turnMs = SHORT_WAIT_MS + entry.timeout + TURN_SLACK_MS;
    this.flow = new Flow(this.title, entry);
    for (const action of [...ACTIONS, ...(['find', 'list'] as const).filter((one) => one in provisioner)]) {
      for (const outcome of OUTCOMES)
        provisionerCallSeconds.zero({ provisioner: entry.name, action, outcome });
    }
  }

  /** False after a call that failed or was slow, until one is quick again, and while a call would have to wait. */
  get isQuick(): boolean {
    return this.wasQuick && this.flow.isFree;
  }

  get canFind(): boolean {
    return this.provisioner.find !== undefined;
  }

  get canList(): boolean {
    return this.provisioner.list !== undefined;
  }

  /** True if the call needs no place in line: `send` leaves it out unless the provisioner is free. */
  onlyLooks(call: ProvisionCall): boolean {
    return this.provisioner.onlyLooks?.(call) === true;
  }

  /** Waits for a place, which `work` keeps for its calls, one after another. Throws `NotReached` if it gets none. */
  inLine<Result>(wish: Wish, work: (place: Sender) => Promise<Result>): Promise<Result> {
    const isRetry = wish.rank === 'retry';
    return this.flow.inLine(wish, () =>
      work({
        send: (call, options) => this.sendNow(call, { isRetry, ...options }),
        find: (ref) => this.findNow(ref),
      }),
    );
  }

  async send(call: ProvisionCall, options: SendOptions = {}): Promise<Provisioned> {
    const wish = { rank: options.bulk ? 'bulk' : 'urgent', patienceMs: SHORT_WAIT_MS } as const;
    if (!this.onlyLooks(call)) return this.flow.inLine(wish, () => this.sendNow(call, options));
    if (!this.flow.isFree) return { kind: 'done' };
    // Such a call succeeds even if the system is down, so it is not timed, and does not count as a sign of health.
    return this.flow.inLine({ ...wish, rank: 'urgent' }, () =>
      this.provisioner.send(call, AbortSignal.timeout(this.entry.timeout)),
    );
  }

  find(ref: string): Promise<ListedUser | undefined> {
    return this.flow.inLine(READING, () => this.findNow(ref));
  }

  async list(after?: string): Promise<UserPage> {
    const list = this.provisioner.list?.bind(this.provisioner, after);
    if (!list) throw new Fault(`${this.title} has no "list"`);
    return this.flow.inLine(READING, () => this.timed('list', list));
  }

  private async findNow(ref: string): Promise<ListedUser | undefined> {
    const find = this.provisioner.find?.bind(this.provisioner, ref);
    if (!find) throw new Fault(`${this.title} has no "find"`);
    return this.timed('find', find);
  }

  private async sendNow(
    call: ProvisionCall,
    { bulk, isRetry, ...memory }: SendOptions,
  ): Promise<Provisioned> {
    const send = (signal: AbortSignal) => this.provisioner.send(call, signal, memory);
    const result = await this.timed(call.action, send, call.operationId, isRetry);
    return result.kind === 'done' ? result : { ...result, errors: presentable(result.errors, call.secrets) };
  }

  private async timed<Result extends Provisioned | UserPage | ListedUser | undefined>(
    action: Action,
    run: (signal: AbortSignal) => Promise<Result>,
    subject: string = action,
    isRetry = false,
  ): Promise<Result> {
    const startedAt = Date.now();
    const patience = new AbortController();
    const timeout = setTimeout(() => patience.abort(new Error('timeout')), this.entry.timeout);
    // Listing a page may take long even on a healthy system, so it does not count as a slow call.
    const noteSpeed = (isQuick: boolean) => action !== 'list' && (this.wasQuick = isQuick);
    const slow = setTimeout(noteSpeed, QUICK_MS, false);
    let outcome: (typeof OUTCOMES)[number] = 'done';
    try {
      const result = await run(patience.signal);
      if (result && 'errors' in result) outcome = 'refused';
      noteSpeed(Date.now() - startedAt < QUICK_MS);
      this.flow.answered(Date.now() - startedAt);
      return result;
    } catch (error) {
      outcome = patience.signal.aborted ? 'timeout' : 'failed';
      noteSpeed(false);
      this.flow.failed({ ...readSetback(error, patience.signal.aborted), subject, isRetry });
      throw error;
    } finally {
      clearTimeout(slow);
      clearTimeout(timeout);
      provisionerCallSeconds.observe(
        { provisioner: this.entry.name, action, outcome },
        (Date.now() - startedAt) / 1000,
      );
    }
  }
}

function readSetback(error: unknown, timedOut: boolean): Pick<Setback, 'cause' | 'kind' | 'pauseMs'> {
  const { status = 0, retryAfterMs } = error instanceof CallFault ? error.signs : {};
  const isOverload = timedOut || status === 503 || status === 504;
  const isOutage = error instanceof NotReached || status === 502;
  return {
    cause: describeFault(error),
    kind: isOverload ? 'overload' : isOutage ? 'outage' : 'unclear',
    pauseMs: retryAfterMs ?? (status === 429 ? DEFAULT_PAUSE_MS : undefined),
  };
}

/** A provisioner that hangs keeps a worker from starting for no longer than this. */
const CHECK_MS = 10_000;

export interface Gateways {
  /** Throws if this process has no such provisioner, so that the step waits for a worker that has. */
  get(name: string): Gateway;
}

/** Throws if a provisioner's set-up cannot work. One that is down must not keep Dibs from starting. */
export async function openGateways(config: Config, log: Log): Promise<Gateways> {
  const opening = config.provision.map(async (entry) => {
    const provisioner = openProvisioner(entry, config.keys);
    await provisioner.checkSetUp?.(AbortSignal.timeout(CHECK_MS)).catch((error: unknown) => {
      if (error instanceof BadSetUp) throw error;
      log.warn({ provisioner: entry.name, cause: describeFault(error) }, 'Its set-up could not be checked');
    });
    return [entry.name, new Gateway(entry, provisioner)] as const;
  });
  const gateways = new Map(await Promise.all(opening));
  return {
    get(name) {
      const gateway = gateways.get(name);
      if (!gateway) throw new Fault(`${titleOf(name)} is not in this worker's configuration`);
      return gateway;
    },
  };
}
