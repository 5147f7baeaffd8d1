import { EventEmitter } from 'node:events';
import type { ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ProvisionerCall, System } from './checker/history.ts';
import { Users } from './checker/users.ts';
import { writeOfSecret } from './pool.ts';
import type { Random } from './random.ts';
import { startEndpoint } from './receivers.ts';
import { read, refFor } from './systems.ts';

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

interface Reply {
  status: number;
  body?: { ref?: string; missing?: boolean };
}

/** Flaky provisioners that keep their side of the contract: each call at most once, and none after its undo. */
export class Provisioners {
  readonly applied: ProvisionerCall[] = [];
  /** The writes that one of them refused. */
  readonly refused: string[] = [];
  readonly counts = { calls: 0, repeats: 0, errors: 0, afterUndo: 0 };
  /** Emits `call` as one arrives, and the same under the name of the worker that made it. */
  readonly arrivals = new EventEmitter();
  /** The names of those that fail every call for now. */
  readonly down = new Set<string>();
  readonly endpoint = startEndpoint(
    (call, path, response) => this.serve(call as Call, path, response),
    (path) => {
      const [, name = '', what, given = ''] = path.split('/');
      return read(this.usersOf(name), what, decodeURIComponent(given));
    },
  );

  private readonly users: Users[];
  private readonly replies = new Map<string, Reply>();
  private readonly delayed = new Set<string>();
  private readonly open = new Map<ServerResponse, string>();
  private restores = 0;
  private next?: { mishap: Mishap; struck: () => void };

  constructor(
    readonly systems: System[],
    private readonly random: Random,
  ) {
    this.users = systems.map((system) => new Users(system));
  }

  usersOf(name: string): Users {
    const users = this.users.find(({ system }) => system.name === name);
    if (!users) throw new RangeError(`No provisioner is named ${name}`);
    return users;
  }

  /** Returns whether the call changed a user. */
  apply(call: ProvisionerCall): boolean {
    const applied = { ...call, at: Date.now() };
    this.applied.push(applied);
    const { before, after } = this.usersOf(call.provisioner).apply(applied);
    return after !== before;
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
    const [, provisioner = '', caller = ''] = path.split('/');
    const { secrets, ...call } = sent;
    const write = secrets ? writeOfSecret(secrets.password) : call.account.data.write;
    const arrivedAt = Date.now();
    this.open.set(response, caller);
    response.on('close', () => this.open.delete(response));
    this.counts.calls++;
    this.arrivals.emit('call');
    this.arrivals.emit(caller);

    await sleep(this.random.below(MAX_LATENCY_MS));
    const { status, body } = (await this.answer({ ...call, provisioner, write, arrivedAt })) ?? {};
    if (status === 500) this.counts.errors++;
    // An error quotes the whole call, as a careless server's might.
    if (status)
      response.writeHead(status).end(body ? JSON.stringify(body) : `Cannot handle ${JSON.stringify(sent)}`);
    else response.destroy();
  }

  private async answer(call: ProvisionerCall): Promise<Reply | undefined> {
    const id = `${call.provisioner} ${call.operationId} ${call.action}`;
    // The retries of a delayed call fail, so that it is the late one that arrives first.
    const fails = this.delayed.has(id) || this.down.has(call.provisioner);
    if (fails || this.random.percent(FAILS_BEFORE_APPLYING)) return { status: 500 };
    const { mishap, struck } = this.next ?? {};
    this.next = undefined;
    struck?.();

    if (mishap === 'delay call') {
      this.delayed.add(id);
      await sleep(LATE_CALL_MS);
      this.delayed.delete(id);
    }
    const reply = this.applyOnce(id, call);
    if (mishap === 'delay reply') await sleep(LATE_REPLY_MS);
    if (mishap === 'lose reply') return undefined;
    return this.random.percent(FAILS_AFTER_APPLYING) ? { status: 500 } : reply;
  }

  private applyOnce(id: string, call: ProvisionerCall): Reply {
    if (call.action !== 'undo' && this.replies.has(`${call.provisioner} ${call.operationId} undo`)) {
      this.counts.afterUndo++;
      return { status: 409 };
    }
    if (this.replies.has(id)) this.counts.repeats++;
    const reply = this.replies.get(id) ?? this.applyOrRefuse(call);
    this.replies.set(id, reply);
    return reply;
  }

  private applyOrRefuse(call: ProvisionerCall): Reply {
    const { action, provisioner, restores, write = '' } = call;
    // Restores are few, and the system that marks its rows must see some undone. So the next one refuses every other.
    const spoilsRestore =
      action === 'create' && restores && provisioner === 'profiles' && this.restores++ % 2 === 0;
    if (spoilsRestore || ((action === 'create' || action === 'update') && this.random.percent(REFUSES))) {
      this.refused.push(write);
      return { status: 422 };
    }
    const ref = action === 'create' ? refFor(this.usersOf(provisioner), call) : undefined;
    const hasChanged = this.apply({ ...call, ref });
    return { status: 200, body: action === 'update' && !hasChanged ? { missing: true } : { ref } };
  }
}
