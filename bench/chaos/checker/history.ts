// Everything that a run saw from outside Dibs. Times are milliseconds on the one clock that all its processes share.

export interface Key {
  type: string;
  value: string;
  /** The account's. It counts only for a scoped type. */
  scope?: string | null;
}

interface HeldKey {
  value: string;
  verified?: boolean;
}

export interface Account {
  id: string;
  version: number;
  scope?: string | null;
  keys: Record<string, HeldKey & { others?: HeldKey[] }>;
  /** Names the write that sent it. */
  data: { write: string };
  refs?: Record<string, string>;
  suspended?: boolean;
  closesAt?: string;
  updatedAt?: string;
}

export type Keys = Record<string, string | string[] | null>;

interface Details {
  keys: Keys;
  scope: string;
  accountId: string;
  reservationId: string;
  override: ['retained'];
  retainSeconds: number;
  ifVersion: number;
  afterSeconds: number;
  erase: boolean;
}

type Asking<Kind, Needed extends keyof Details> = { kind: Kind } & Partial<Details> & Pick<Details, Needed>;

export type Intent =
  | Asking<'create' | 'reserve' | 'verify', 'keys'>
  | Asking<'change' | 'import', 'keys' | 'accountId'>
  | Asking<'close' | 'erase' | 'restore' | 'suspend' | 'reinstate', 'accountId'>
  | Asking<'grace', 'accountId' | 'afterSeconds'>
  | Asking<'extend' | 'release', 'reservationId'>
  // Its keys and scope are those of the attempt.
  | (Asking<'confirm', 'keys'> & { attempt: { id: string; code: string; expiresAt: string } });

/** An account, a reservation, an attempt or a problem. */
export interface WriteBody extends Partial<Account> {
  expiresAt?: string;
  code?: string;
  errors?: { field: string; code: string }[];
}

export interface Exchange {
  sentAt: number;
  answeredAt: number;
}

export interface Answer<Body = WriteBody> extends Exchange {
  /** 0 if the connection failed. */
  status: number;
  body?: Body;
}

export interface Write {
  /** Its Idempotency-Key. */
  id: string;
  intent: Intent;
  /** To every attempt, in the order they came. A row of an import has the one that its request would have got. */
  answers: Answer[];
}

export interface LookUp extends Key, Exchange {
  owner?: Account;
}

interface Standing {
  normalized: string;
  state: 'free' | 'owned' | 'retained' | 'reserved' | 'pending';
  accountId?: string;
  reservationId?: string;
  operationId?: string;
}

/** What `GET /v1/keys` said of a key. */
export interface Explanation extends Key, Exchange {
  shown: Standing & { refusal?: string; similar: Standing[] };
}

export interface FeedEvent {
  id: string;
  type: string;
  timestamp: string;
  data: Partial<Record<EventField, string>> & { version?: number; erase?: boolean };
}

type EventField =
  'operationId' | 'accountId' | 'reservationId' | 'source' | 'provisioner' | 'reason' | 'closesAt';

export interface Link {
  accountId: string;
  provisioner: string;
  state: 'in_step' | 'behind' | 'refused' | 'missing';
  ref?: string | null;
}

/** What `GET /v1/links` said of an account. */
export interface LinkReading extends Exchange {
  accountId: string;
  links: Link[];
}

/** A provisioner. */
export interface System {
  name: string;
  optional?: boolean;
  /** Its `when`: the type of key that an account must have. */
  needs?: string;
  /** At a closure it only marks the user's row. */
  marks?: boolean;
  /** The run edits its users by hand, and has a sync repair them. */
  drifts?: boolean;
  /** A ref that recurs is a name, which goes to the next user once it is free. */
  refs?: 'unique' | 'recur';
}

export interface ProvisionerCall {
  /** `tamper` is no call, but the run's own edit of a user. With `erase`, it removes the user. */
  action: 'create' | 'update' | 'delete' | 'undo' | 'tamper';
  operationId: string;
  account: Account;
  previous?: Account;
  erase?: boolean;
  restores?: boolean;
  provisioner: string;
  arrivedAt?: number;
  /** When it was applied. */
  at?: number;
  /** The write that asked, where the account's data names an earlier one. */
  write?: string;
  /** What the provisioner answered with. */
  ref?: string;
}

export interface History {
  /** How long a username that is given up stays retained. */
  retentionMs: number;
  writes: Write[];
  lookUps: LookUp[];
  /** One for each key that a write was refused, asked for at once. */
  explanations?: Explanation[];
  /** The operations whose cancellation the API accepted. */
  cancelled: string[];
  linkReadings?: LinkReading[];
  /** In the order that Dibs calls them. */
  systems: System[];
  /** The calls that they applied, in order. */
  provisioned: ProvisionerCall[];
  /** The writes that one of them refused. */
  refused?: string[];
  /** The feed as a poller saw it, throughout the faults. */
  followed: FeedEvent[];
  /** The deliveries that the webhook accepted, repeats included. */
  delivered?: FeedEvent[];
  /** The runs that were open for long enough to have a write refused. */
  slowRuns?: { workflowId: string; operationId: string; startedAt: number; closedAt: number }[];
  /** When a process, a connection or an operation was under attack, and whether that kept Temporal out of reach. */
  outages?: { from: number; to: number; ofTemporal: boolean }[];
  /** After an upgrade, the runs whose history the new version cannot follow. */
  unreplayable?: string[];
  /** The errors that Dibs logged as unexpected. */
  bugs?: string[];
  /** The private values that were found in Temporal's files or in a log. */
  leaks?: { file: string; value: string }[];
  /** The processes that ended without being told to. */
  crashed: string[];
  /** What was there once the faults had stopped, and every reservation and retention had run out. */
  settled: {
    feed: FeedEvent[];
    accounts: Account[];
    pendingOperations: string[];
    openWorkflows: string[];
    owedLinks?: Link[];
    /** From the last repair, or the last new write if that was later, until no operation, run or hold blocked a key. */
    unblockedAfterMs?: number;
    /** By id. `endedAt` is when a closure's last run closed. */
    operations?: Record<string, { createdAt: number; endedAt?: number }>;
    /** The id of each attempt to verify, by the operation that started it. */
    attempts?: Record<string, string | undefined>;
    /** Every key of the pool, with the code that a check refuses it with. */
    keys: (Key & { refusal?: string })[];
  };
}

export interface Violation {
  kind:
    | 'two_owners'
    | 'hold_broken'
    | 'write_lost'
    | 'refusal_applied'
    | 'applied_twice'
    | 'applied_wrongly'
    | 'answer_changed'
    | 'untrue_answer'
    | 'no_winner'
    | 'unexplained'
    | 'unanswered'
    | 'orphan'
    | 'provisioner_behind'
    | 'untrue_link'
    | 'user_lost'
    | 'out_of_order'
    | 'still_blocked'
    | 'feed_differs'
    | 'unreplayable'
    | 'leak'
    | 'crash';
  detail: string;
}

export const violation = (kind: Violation['kind'], detail: string): Violation => ({ kind, detail });
