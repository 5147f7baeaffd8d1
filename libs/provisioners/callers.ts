import type { ListedUser, ProvisionCall, UserPage } from '../client/resources.ts';
import type { Config } from '../config/config.ts';
import { titleOf } from '../config/provisioner.ts';
import type { Violation } from '../model/outcome.ts';
import { redact, type Secrets } from '../model/secrets.ts';
import { describeFault, Fault } from '../telemetry/fault.ts';
import type { Log } from '../telemetry/log.ts';
import { openProvisioners } from './index.ts';
import { BadSetUp, NotReached, type Memory, type Provisioned, type Provisioner } from './provisioner.ts';

/** Less than an activity's timeout, so that the cause on show is this one. */
const ANSWER_TIMEOUT_MS = 10_000;
/** A provisioner that takes longer than this is not worth holding a workflow task for. */
export const QUICK_MS = 1000;
/** Each call that hangs holds an activity slot. The rest are for other provisioners, mail, webhooks and cleanup. */
const MAX_CALLS_AT_ONCE = 100;

/** A refusal is stored and shown, so it is kept to what a form can use. */
const MAX_ERRORS = 20;
const MAX_TEXT_LENGTH = 500;

/** Calls one provisioner for this process, within bounds, and knows how its latest call went. */
export class Caller {
  /** False after a call that failed or was slow, until one is quick again. */
  isQuick = true;
  private waiting = 0;

  constructor(
    private readonly name: string,
    private readonly provisioner: Provisioner,
  ) {}

  /** Longer than `send` can take. A link's turn lasts this long. */
  readonly turnMs = ANSWER_TIMEOUT_MS + 5000;

  get canFind(): boolean {
    return this.provisioner.find !== undefined;
  }

  get canList(): boolean {
    return this.provisioner.list !== undefined;
  }

  async find(ref: string): Promise<ListedUser | undefined> {
    if (!this.provisioner.find) throw new Fault(`${titleOf(this.name)} has no "find"`);
    return this.provisioner.find(ref, AbortSignal.timeout(ANSWER_TIMEOUT_MS));
  }

  async list(after?: string): Promise<UserPage> {
    if (!this.provisioner.list) throw new Fault(`${titleOf(this.name)} has no "list"`);
    return this.provisioner.list(after, AbortSignal.timeout(ANSWER_TIMEOUT_MS));
  }

  async send(call: ProvisionCall, memory: Memory = {}): Promise<Provisioned> {
    if (this.waiting >= MAX_CALLS_AT_ONCE) {
      throw new NotReached(`${titleOf(this.name)} has not answered ${MAX_CALLS_AT_ONCE} earlier calls yet`);
    }
    const startedAt = Date.now();
    const slow = setTimeout(() => (this.isQuick = false), QUICK_MS);
    const patience = new AbortController();
    const timeout = setTimeout(() => patience.abort(new Error('timeout')), ANSWER_TIMEOUT_MS);
    this.waiting++;
    try {
      const result = await this.provisioner.send(call, patience.signal, memory);
      this.isQuick = Date.now() - startedAt < QUICK_MS;
      return result.kind === 'done'
        ? result
        : { ...result, errors: presentable(result.errors, call.secrets) };
    } catch (error) {
      this.isQuick = false;
      throw error;
    } finally {
      this.waiting--;
      clearTimeout(slow);
      clearTimeout(timeout);
    }
  }
}

function presentable(errors: Violation[], secrets: Secrets = {}): Violation[] {
  const storable = (text: string) => text.slice(0, MAX_TEXT_LENGTH).toWellFormed().replaceAll('\0', '');
  // A provisioner may know its password field only as "password".
  const secretAt = (field: string) =>
    Object.keys(secrets).find((name) => [name, `secrets.${name}`].includes(field));
  return errors.slice(0, MAX_ERRORS).map(({ field, code, message }) => ({
    field: secretAt(field) ? `secrets.${secretAt(field) ?? ''}` : storable(redact(field, secrets)),
    code: storable(redact(code, secrets)),
    message: storable(redact(message, secrets)),
  }));
}

export interface Callers {
  /** Throws if this process has no such provisioner, so that the step waits for a worker that has. */
  get(name: string): Caller;
}

/** Throws if a provisioner's set-up cannot work. One that is down must not keep Dibs from starting. */
export async function openCallers(config: Config, log: Log): Promise<Callers> {
  const opening = [...openProvisioners(config)].map(async ([name, provisioner]) => {
    await provisioner.checkSetUp?.(AbortSignal.timeout(ANSWER_TIMEOUT_MS)).catch((error: unknown) => {
      if (error instanceof BadSetUp) throw error;
      log.warn({ provisioner: name, cause: describeFault(error) }, 'Its set-up could not be checked');
    });
    return [name, new Caller(name, provisioner)] as const;
  });
  const callers = new Map(await Promise.all(opening));
  return {
    get(name) {
      const caller = callers.get(name);
      if (!caller) throw new Fault(`${titleOf(name)} is not in this worker's configuration`);
      return caller;
    },
  };
}
