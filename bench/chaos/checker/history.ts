// Everything that a run saw from outside Dibs. Times are milliseconds on the one clock that all its processes share.

export interface Key {
  type: string;
  value: string;
}

export interface Account {
  id: string;
  version: number;
  keys: Record<string, { value: string; normalized: string }>;
  /** Names the write that made this version. */
  data: { write: string };
}

export type Intent =
  | { kind: 'create'; keys: Record<string, string>; accountId?: string; reservationId?: string }
  | {
      kind: 'change';
      keys: Record<string, string | null>;
      accountId: string;
      reservationId?: string;
      ifVersion?: number;
    }
  | { kind: 'close' | 'erase'; accountId: string }
  | { kind: 'reserve'; keys: Record<string, string> }
  | { kind: 'extend' | 'release'; reservationId: string };

/** An account, a reservation or a problem. */
export interface WriteBody extends Partial<Account> {
  expiresAt?: string;
  code?: string;
  errors?: { field: string; code: string }[];
}

export interface Answer<Body = WriteBody> {
  sentAt: number;
  answeredAt: number;
  /** 0 if the connection failed. */
  status: number;
  body?: Body;
}

export interface Write {
  /** Its Idempotency-Key. */
  id: string;
  intent: Intent;
  /** To every attempt, in the order they came. */
  answers: Answer[];
}

export interface LookUp extends Key {
  sentAt: number;
  answeredAt: number;
  owner?: Account;
}

export interface FeedEvent {
  id: string;
  type: string;
  timestamp: string;
  data: { operationId?: string; accountId?: string; reservationId?: string };
}

export interface ProvisionerCall {
  action: 'create' | 'update' | 'delete' | 'undo';
  operationId: string;
  account: Account;
}

export interface History {
  /** How long a username that is given up stays retained. */
  retentionMs: number;
  writes: Write[];
  lookUps: LookUp[];
  /** The operations whose cancellation the API accepted. */
  cancelled: string[];
  /** The calls that the provisioner applied, in order. */
  provisioned: ProvisionerCall[];
  /** The feed as a poller saw it, throughout the faults. */
  followed: FeedEvent[];
  /** The processes that ended without being told to. */
  crashed: string[];
  /** What was there once the faults had stopped, and every reservation and retention had run out. */
  settled: {
    feed: FeedEvent[];
    accounts: Account[];
    pendingOperations: string[];
    openWorkflows: string[];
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
    | 'unanswered'
    | 'orphan'
    | 'provisioner_behind'
    | 'still_blocked'
    | 'feed_differs'
    | 'crash';
  detail: string;
}

export const violation = (kind: Violation['kind'], detail: string): Violation => ({ kind, detail });
