import { randomBytes, randomUUID } from 'node:crypto';
import type { Account, KeyValue, ProvisionCall, ProvisionHandler } from '../../libs/client/resources.ts';
import type { ConfigInput } from '../../libs/config/config.ts';
import { parseOrExplain } from '../../libs/config/explain.ts';
import { provision } from '../../libs/config/provisioner.ts';
import { openProvisioner } from '../../libs/provisioners/index.ts';
import type { Provisioned, Provisioner } from '../../libs/provisioners/provisioner.ts';

type AnyEntry = Exclude<NonNullable<ConfigInput['provision']>, unknown[]>;

export type Entry<Config> =
  | Exclude<AnyEntry, { handle: unknown }>
  | (Omit<Extract<AnyEntry, { handle: unknown }>, 'handle'> & { handle: ProvisionHandler<Config> });

export interface CheckOptions {
  /** Whether your system has a user for the account now, or how many. Match its keys too, and updates are checked. */
  exists: (account: Account) => boolean | number | Promise<boolean | number>;
  /** An account that your system accepts, whose keys are made of a unique word. By default a username and an email. */
  sample?: (word: string) => Partial<Pick<Account, 'scope' | 'data'>> & { keys: Record<string, KeyValue> };
  /** Sent with each create. By default a strong value for each of the entry's `secrets`. */
  secrets?: Record<string, string>;
}

/** The provisioner has broken a rule. Whatever else is thrown is the test's own fault, as in its `exists`. */
export class Broken extends Error {}

/** Dibs repeats a call that fails, so a provisioner may fail now and then. */
const TRIES = 3;

const defaultSample: NonNullable<CheckOptions['sample']> = (word) => ({
  keys: { username: word, email: `${word}@example.com` },
});

/** Makes the calls of one story, sends them as a worker would, and judges what comes of them. */
export class Trial {
  readonly name: string;
  /** Whether Dibs would repeat an undo, to catch a call that landed behind it. */
  readonly looksAgain: boolean;
  private readonly timeoutMs: number;
  private readonly provisioner: Provisioner;
  private readonly secrets: Record<string, string>;
  /** Each account as it was last sent, with the ref that it was given. */
  private readonly sent = new Map<string, Account>();
  /** What the provisioner last threw. A worker would hide its message, but the provisioner's author needs it here. */
  private thrown: unknown;

  constructor(
    given: unknown,
    private readonly options: CheckOptions,
  ) {
    const [entry, another] = parseOrExplain(provision, given, 'The provisioner');
    if (!entry || another) throw new TypeError('checkProvisioner takes one entry of provision.');
    this.name = entry.name;
    this.timeoutMs = entry.timeout;
    this.looksAgain = entry.lookAgainAfter !== undefined;
    this.provisioner = openProvisioner(
      'handle' in entry && entry.handle ? { ...entry, handle: this.overheard(entry.handle) } : entry,
    );
    this.secrets =
      options.secrets ?? Object.fromEntries(entry.secrets.map((name) => [name, `Aa1!${randomUUID()}`]));
  }

  create({ refs, ...account } = this.newAccount()): ProvisionCall {
    const secrets = Object.keys(this.secrets).length > 0 && { secrets: this.secrets };
    return { action: 'create', operationId: randomUUID(), account, ...secrets };
  }

  restore(account: Account): ProvisionCall {
    return { ...this.create({ ...account, version: account.version + 2 }), restores: true };
  }

  rename(previous: Account): ProvisionCall {
    const account = { ...previous, keys: this.newAccount().keys, version: previous.version + 1 };
    return { action: 'update', operationId: randomUUID(), account, previous };
  }

  delete(account: Account): ProvisionCall {
    return { action: 'delete', operationId: randomUUID(), account, erase: false };
  }

  /** The call must be accepted or refused. */
  async answers(call: ProvisionCall, what = `the ${call.action}`, triesLeft = TRIES): Promise<Provisioned> {
    this.thrown = undefined;
    this.sent.set(call.account.id, { ...this.sent.get(call.account.id), ...call.account });
    try {
      return await this.provisioner.send(call, AbortSignal.timeout(this.timeoutMs));
    } catch (error) {
      if (triesLeft > 1) return this.answers(call, what, triesLeft - 1);
      throw new Broken(`It failed ${TRIES} times at ${what}. ${String(this.thrown ?? error)}`);
    }
  }

  /** The call must be accepted. Returns the account with its ref. */
  async accepts(call: ProvisionCall, what = `the ${call.action}`): Promise<Account> {
    const answer = await this.answers(call, what);
    if (answer.kind === 'refused') {
      const reasons = answer.errors.map(({ field, message }) => `${field}: ${message}`);
      throw new Broken([`It refused ${what}.`, ...reasons].join(' '));
    }
    const account = { ...call.account, ...(answer.ref && { refs: { [this.name]: answer.ref } }) };
    this.sent.set(account.id, account);
    return account;
  }

  async has(account: Account, when: string): Promise<void> {
    const count = await this.count(account);
    if (count !== 1)
      throw new Broken(`The account is ${count ? `there ${count} times` : 'missing'} ${when}.`);
  }

  async lacks(account: Account, when: string): Promise<void> {
    if ((await this.count(account)) > 0) throw new Broken(`The account is there ${when}.`);
  }

  /** Deletes what it can of what the story has made. */
  async cleanUp(): Promise<void> {
    for (const account of [...this.sent.values()]) {
      await this.answers({ ...this.delete(account), erase: true }, undefined, 1).catch(() => undefined);
    }
  }

  private async count(account: Account): Promise<number> {
    const found: unknown = await this.options.exists(structuredClone(account));
    if (typeof found === 'boolean' || typeof found === 'number') return Number(found);
    // A query's result is truthy even if it has no rows.
    throw new TypeError('exists must return true, false or a number of users.');
  }

  newAccount(): Account {
    const {
      keys,
      scope = null,
      data = {},
    } = (this.options.sample ?? defaultSample)(`t${randomBytes(5).toString('hex')}`);
    const held = Object.entries(keys).map(([type, value]) => {
      const normalized = typeof value === 'string' ? value : JSON.stringify(value);
      return [type, { value, normalized, verified: false }] as const;
    });
    const now = new Date().toISOString();
    return {
      id: randomUUID(),
      scope,
      keys: Object.fromEntries(held),
      data,
      version: 1,
      createdAt: now,
      updatedAt: now,
    };
  }

  private overheard(handle: ProvisionHandler): ProvisionHandler {
    return async (call, context) => {
      try {
        return await handle(call, context);
      } catch (error) {
        this.thrown = error;
        throw error;
      }
    };
  }
}
