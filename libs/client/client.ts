import { pause } from './attempt.ts';
import type {
  Account,
  AccountChange,
  Caller,
  Check,
  CheckResult,
  Confirmation,
  ClosedAccount,
  DibsEvent,
  Duplicate,
  Finding,
  KeyExplanation,
  KeyQuery,
  KeyType,
  Link,
  List,
  ListMatches,
  NewAccount,
  NewReservation,
  NewVerification,
  Operation,
  Page,
  PageQuery,
  Provisioner,
  Reservation,
  Restoration,
  Situation,
  Sync,
  SyncOptions,
  Verification,
  Webhook,
} from './resources.ts';
import type { Result } from './result.ts';
import {
  toResult,
  Transport,
  type Call,
  type CallOptions,
  type ClientOptions,
  type WriteOptions,
} from './transport.ts';
import {
  methods,
  type DataOf,
  type ProvisionerName,
  type Typed,
  type TypedKey,
  type TypeName,
} from './typed.ts';

export interface ConditionalOptions extends WriteOptions {
  /** Refuses with `precondition_failed` unless the account is still at this version. */
  ifVersion?: number;
}

export interface FollowOptions {
  /** The id of the last event that was handled. From the first event if left out. */
  after?: string;
  /** Only events of these types. */
  type?: EventTypes;
  /** How long to wait once the feed has been read to its end. */
  pollMs?: number;
  /** Ends the iteration, without an error. */
  signal?: AbortSignal;
}

export interface CloseOptions extends ConditionalOptions {
  /** Replaces the types' `retain` for the keys that it gives up. */
  retainSeconds?: number;
  /** A grace period: suspends the account now, and closes it then, unless it is reinstated. */
  afterSeconds?: number;
}

export interface EraseOptions<Type extends string = string> extends CloseOptions {
  /** The public types whose keys stay retained: for ever, or for `retainSeconds`. */
  keep?: Type[];
}

/** With neither type nor value, a look-up would list every account. */
const queryOf = ({ type, value, scope }: KeyQuery) => ({
  type: type || '',
  value: typeof value === 'string' ? value : JSON.stringify(value),
  scope,
});

type LookUp = PageQuery & { scope?: string; type?: string; prefix?: string };
type AccountQuery = PageQuery & { accountId?: string };
type LinkQuery = AccountQuery & Partial<Pick<Link, 'provisioner' | 'state'>>;
type OperationQuery = AccountQuery & { status?: Operation['status'] };
type EventTypes = DibsEvent['type'] | DibsEvent['type'][];

/** An idle reader then costs one indexed query a second. */
const DEFAULT_POLL_MS = 1000;

/**
 * Writes resolve to a `Result`, refusals included. Reads resolve to the value, or to undefined if there is none.
 * With `typeof config` as `Config`, the compiler checks key types, secrets and provisioners' names.
 */
export class DibsClient<Config = unknown, Data = DataOf<Config>> {
  readonly #http: Transport;

  constructor(options: ClientOptions) {
    this.#http = new Transport(options);
  }

  readonly accounts = methods({
    create: (body: Typed<NewAccount, Config, Data>, options?: WriteOptions) =>
      this.#http.write<Typed<Account, Config, Data>>({ method: 'POST', path: ['accounts'], body }, options),

    get: (id: string, options?: CallOptions) =>
      this.#http.find<Typed<Account, Config, Data>>(['accounts', id], options),

    /** What is left of a closed or erased account. */
    getClosed: (id: string, options?: CallOptions) =>
      this.#http.find<ClosedAccount>(['closed-accounts', id], options),

    /** The owner of a key, by any of its spellings. */
    find: async (key: TypedKey<KeyQuery, Config>, options?: CallOptions) => {
      const page = await this.#http.read<Page<Typed<Account, Config, Data>>>(
        { method: 'GET', path: ['accounts'], query: queryOf(key) },
        options,
      );
      return page.items[0];
    },

    /** All open accounts, those of a scope, or those whose key of a type begins with a prefix. */
    list: (query?: Typed<LookUp, Config>, options?: CallOptions) =>
      this.#items<Typed<Account, Config, Data>>(['accounts'], query, options),

    /** With `merge`, `data` is merged into the account's own, where a null removes a field. */
    change: (
      id: string,
      body: Typed<AccountChange, Config, Data>,
      { ifVersion, merge, ...options }: ConditionalOptions & { merge?: boolean } = {},
    ) =>
      this.#http.write<Typed<Account, Config, Data>>(
        { method: 'PATCH', path: ['accounts', id], body, ifVersion, merge },
        options,
      ),

    /** Its keys enter retention. */
    close: (id: string, { ifVersion, retainSeconds, afterSeconds, ...options }: CloseOptions = {}) =>
      this.#http.write(
        { method: 'DELETE', path: ['accounts', id], query: { retainSeconds, afterSeconds }, ifVersion },
        options,
      ),

    /** Frees its keys at once, and removes its values and data. */
    erase: (
      id: string,
      { ifVersion, retainSeconds, afterSeconds, keep, ...options }: EraseOptions<TypeName<Config>> = {},
    ) => {
      const query = {
        erase: true,
        keep: keep?.length ? keep.join() : undefined,
        retainSeconds,
        afterSeconds,
      };
      return this.#http.write({ method: 'DELETE', path: ['accounts', id], query, ifVersion }, options);
    },

    /** Takes its access away at once, and leaves it its keys. */
    suspend: (
      id: string,
      body: { reason?: string } = {},
      { ifVersion, ...options }: ConditionalOptions = {},
    ) =>
      this.#http.write<Typed<Account, Config, Data>>(
        { method: 'POST', path: ['accounts', id, 'suspend'], body, ifVersion },
        options,
      ),

    /** Ends a suspension, and calls off a closure that was to follow it. */
    reinstate: (
      id: string,
      body: { reason?: string } = {},
      { ifVersion, ...options }: ConditionalOptions = {},
    ) =>
      this.#http.write<Typed<Account, Config, Data>>(
        { method: 'POST', path: ['accounts', id, 'reinstate'], body, ifVersion },
        options,
      ),

    /** Reopens a closed account. */
    restore: (
      id: string,
      body?: Typed<Restoration, Config>,
      { ifVersion, ...options }: ConditionalOptions = {},
    ) =>
      this.#http.write<Typed<Account, Config, Data>>(
        { method: 'POST', path: ['accounts', id, 'restore'], body: body ?? {}, ifVersion },
        options,
      ),
  });

  readonly keys = methods({
    /** Who holds a key and until when, its look-alikes, and its former owners. */
    get: (key: TypedKey<KeyQuery, Config>, options?: CallOptions) =>
      this.#http.read<KeyExplanation>({ method: 'GET', path: ['keys'], query: queryOf(key) }, options),
  });

  readonly retentions = methods({
    /** Frees a retained key now. */
    end: (key: TypedKey<KeyQuery, Config>, options?: WriteOptions) =>
      this.#http.write({ method: 'DELETE', path: ['retentions'], query: queryOf(key) }, options),
  });

  /** The dry run of a write. It holds nothing, so the write may still be refused. */
  check(body: Typed<Check, Config, Data>, options?: CallOptions): Promise<Typed<CheckResult, Config>> {
    return this.#http.read({ method: 'POST', path: ['checks'], body }, options);
  }

  readonly reservations = methods({
    create: (body: Typed<NewReservation, Config>, options?: WriteOptions) =>
      this.#http.write<Typed<Reservation, Config>>({ method: 'POST', path: ['reservations'], body }, options),

    get: (id: string, options?: CallOptions) =>
      this.#http.find<Typed<Reservation, Config>>(['reservations', id], options),

    extend: (id: string, body: { ttlSeconds: number }, options?: WriteOptions) =>
      this.#http.write<Typed<Reservation, Config>>(
        { method: 'PATCH', path: ['reservations', id], body },
        options,
      ),

    release: (id: string, options?: WriteOptions) =>
      this.#http.write({ method: 'DELETE', path: ['reservations', id] }, options),
  });

  readonly verifications = methods({
    /** Mails a code. */
    create: (body: Typed<NewVerification, Config, Data>, options?: WriteOptions) =>
      this.#http.write<Verification>({ method: 'POST', path: ['verifications'], body }, options),

    confirm: (id: string, body: Typed<Confirmation, Config>, options?: WriteOptions) =>
      this.#http.write<Typed<Account, Config, Data> & { secretsUnused?: true }>(
        { method: 'POST', path: ['verifications', id, 'confirm'], body },
        options,
      ),

    /** Ends the verification, and frees the keys that it holds. */
    withdraw: (id: string, options?: WriteOptions) =>
      this.#http.write({ method: 'DELETE', path: ['verifications', id] }, options),
  });

  readonly operations = {
    get: (id: string, options?: CallOptions) => this.#http.find<Operation>(['operations', id], options),

    list: (query?: OperationQuery, options?: CallOptions) =>
      this.#items<Operation>(['operations'], query, options),

    /** Resolves once the operation can no longer succeed, which may be before it is undone. */
    cancel: async (id: string, options?: CallOptions): Promise<Result<Operation>> =>
      toResult(await this.#http.exchange({ method: 'POST', path: ['operations', id, 'cancel'] }, options)),

    /** Ends it now, without the provisioners that it is waiting for. */
    abandon: async (
      id: string,
      body: { reason: string },
      options?: CallOptions,
    ): Promise<Result<Operation>> =>
      toResult(
        await this.#http.exchange({ method: 'POST', path: ['operations', id, 'abandon'], body }, options),
      ),
  };

  readonly links = methods({
    list: (query?: Typed<LinkQuery, Config>, options?: CallOptions) =>
      this.#items<Link>(['links'], query, options),

    /** Resolves once the link is behind, which is before the provisioner has been called. */
    sync: async (
      accountId: string,
      provisioner: ProvisionerName<Config>,
      body: { recreate?: boolean } = {},
      options?: CallOptions,
    ): Promise<Result> =>
      toResult(
        await this.#http.exchange(
          { method: 'POST', path: ['accounts', accountId, 'links', provisioner, 'sync'], body },
          options,
        ),
      ),

    /** Forgets what the provisioner is owed, after a repair by hand. */
    dismiss: (accountId: string, provisioner: ProvisionerName<Config>, options?: WriteOptions) =>
      this.#http.write({ method: 'DELETE', path: ['accounts', accountId, 'links', provisioner] }, options),
  });

  readonly provisioners = methods({
    list: (options?: CallOptions) => this.#items<Provisioner>(['provisioners'], {}, options),

    /** Abandons every operation that waits for it. */
    abandon: (name: ProvisionerName<Config>, body: { reason: string }, options?: WriteOptions) =>
      this.#http.write<{ abandoned: number }>(
        { method: 'POST', path: ['provisioners', name, 'abandon'], body },
        options,
      ),
  });

  readonly syncs = methods({
    /** Resolves once it is recorded. Read it with `get` until its status is no longer `running`. */
    start: async (
      provisioner: ProvisionerName<Config>,
      body: SyncOptions = {},
      options?: CallOptions,
    ): Promise<Result<Sync>> =>
      toResult(
        await this.#http.exchange(
          { method: 'POST', path: ['provisioners', provisioner, 'syncs'], body },
          options,
        ),
      ),

    get: (id: string, options?: CallOptions) => this.#http.find<Sync>(['syncs', id], options),

    findings: (id: string, query?: PageQuery & { situation?: Situation }, options?: CallOptions) =>
      this.#items<Finding>(['syncs', id, 'findings'], query, options),
  });

  readonly events = {
    /** The events so far. */
    list: ({ type, ...rest }: AccountQuery & { type?: EventTypes } = {}, options?: CallOptions) => {
      const query = { ...rest, type: type?.toString() };
      return this.#items<DibsEvent>(['events'], query, options);
    },

    /** The events so far, then each new one. It waits out any outage. */
    follow: (options: FollowOptions = {}) => this.#follow(options),
  };

  readonly webhooks = {
    list: (options?: CallOptions) => this.#items<Webhook>(['webhooks'], {}, options),

    /** Passes over the event that it is stuck on. With `eventId`, only if that is the one. */
    skip: (id: string, { eventId, ...options }: WriteOptions & { eventId?: string } = {}) => {
      const body = eventId === undefined ? undefined : { eventId };
      return this.#http.write({ method: 'POST', path: ['webhooks', id, 'skip'], body }, options);
    },

    /** Ends its pause, or its wait for the next try. */
    resume: (id: string, options?: WriteOptions) =>
      this.#http.write({ method: 'POST', path: ['webhooks', id, 'resume'] }, options),
  };

  /** The name and the role of this client's API key. */
  me(options?: CallOptions): Promise<Caller> {
    return this.#http.read({ method: 'GET', path: ['me'] }, options);
  }

  readonly keyTypes = {
    list: (options?: CallOptions) => this.#items<KeyType>(['key-types'], {}, options),
  };

  readonly lists = {
    /** The lists that have entries, or that a rule names. */
    list: (options?: CallOptions) => this.#items<List>(['lists'], {}, options),

    entries: (list: string, query?: PageQuery, options?: CallOptions) =>
      this.#items<{ value: string }>(['lists', list, 'entries'], query, options),

    /** Finds entries by any spelling, and says whether the value would work as a new one. */
    match: (list: string, value: string, options?: CallOptions) =>
      this.#http.read<ListMatches>(
        { method: 'GET', path: ['lists', list, 'matches'], query: { value } },
        options,
      ),

    add: (list: string, value: string, options?: WriteOptions) =>
      this.#http.write({ method: 'PUT', path: ['lists', list, 'entries', value] }, options),

    addAll: (list: string, values: string[], options?: WriteOptions) =>
      this.#http.write({ method: 'POST', path: ['lists', list, 'entries'], body: { values } }, options),

    remove: (list: string, value: string, options?: WriteOptions) =>
      this.#http.write({ method: 'DELETE', path: ['lists', list, 'entries', value] }, options),
  };

  readonly duplicates = {
    list: (query?: PageQuery, options?: CallOptions) =>
      this.#items<Duplicate>(['duplicates'], query, options),

    keep: (id: string, options?: WriteOptions) =>
      this.#http.write({ method: 'POST', path: ['duplicates', id, 'keep'] }, options),

    /** Closes the later account. */
    discard: (id: string, options?: WriteOptions) =>
      this.#http.write({ method: 'POST', path: ['duplicates', id, 'discard'] }, options),
  };

  #items<Item>(path: string[], query: PageQuery = {}, options?: CallOptions): Listing<Item> {
    const page = (after = query.after) => {
      const call: Call = { method: 'GET', path, query: { ...query, after } };
      return this.#http.read<Page<Item>>(call, options);
    };
    return {
      page,
      async *[Symbol.asyncIterator]() {
        // The feed's `next` is never null: its end is an empty page.
        for (let { items, next } = await page(); items.length > 0; { items, next } = await page(next)) {
          yield* items;
          if (next === null) return;
        }
      },
    };
  }

  async *#follow({
    after,
    type,
    pollMs = DEFAULT_POLL_MS,
    signal,
  }: FollowOptions): AsyncGenerator<DibsEvent, void> {
    try {
      for (;;) {
        for await (const event of this.events.list({ after, type }, { signal, timeoutMs: Infinity })) {
          signal?.throwIfAborted();
          after = event.id;
          yield event;
        }
        await pause(pollMs, signal);
      }
    } catch (error) {
      if (!signal?.aborted) throw error;
    }
  }
}

/** Iterate over it for every item, a page at a time, or ask it for one page. */
export interface Listing<Item> extends AsyncIterable<Item> {
  page(after?: string): Promise<Page<Item>>;
}
