// What the API takes and gives. These stand alone, and the build fails if the server's own shapes differ from them.
import type { MisspeltRefusal } from './mistake.ts';
import type { Typed } from './typed.ts';

/** A composite key's value is an object of its parts. */
export type KeyValue = string | Record<string, string>;

/** One key, or for a type with `upTo` a list, the primary first. */
export type KeyValues = KeyValue | KeyValue[];

export interface HeldKey {
  /** What was typed: show it, and send mail to it. */
  value: KeyValue;
  normalized: string;
  verified: boolean;
}

/** An obstacle that staff may set aside for one request. */
export type Override = 'retained' | 'similar' | 'not_allowed' | 'not_listed';

export interface Account {
  id: string;
  scope: string | null;
  /** Each type's primary key, with its others inside it. */
  keys: Record<string, HeldKey & { others?: HeldKey[] }>;
  data: Record<string, unknown>;
  /** Each provisioner's own id for the account, by the provisioner's name. */
  refs?: Record<string, string>;
  /** Absent unless it is suspended. */
  suspended?: boolean;
  /** When its grace period ends, and it is closed. */
  closesAt?: string;
  version: number;
  createdAt: string;
  updatedAt: string;
}

/** What is left of an account that is not open. `keys` has those that a restore would give back. */
export interface ClosedAccount extends Account {
  /** Absent unless it is erased. */
  erased?: boolean;
}

/** What every write that gives an account keys may say. */
export interface Taking {
  /** Lets the request take the keys that this reservation holds. */
  reservation?: string;
  /** For the provisioners that list them, such as `password`. Dibs does not keep them. */
  secrets?: Record<string, string>;
  /** The types whose given keys you vouch for, as after single sign-on. */
  verified?: string[];
  override?: Override[];
}

export interface NewAccount extends Taking {
  keys: Record<string, KeyValues>;
  /** A UUID is chosen if this is left out. */
  id?: string;
  scope?: string | null;
  data?: Record<string, unknown>;
  /** Links users that exist already, by provisioner. Those provisioners get no create. */
  refs?: Record<string, string>;
}

export interface AccountChange extends Taking {
  /** Only the keys to set, and null for those to remove. A list replaces all of a type's, and one value its primary. */
  keys?: Record<string, KeyValues | null>;
  /** Replaces the data whole. */
  data?: Record<string, unknown>;
  /** Moves the account, with its scoped keys. */
  scope?: string | null;
  /** Replaces the types' `retain` for the keys that this gives up. */
  retainSeconds?: number;
  /** Links users that exist already, by provisioner. Null unlinks one, and leaves it where it is. */
  refs?: Record<string, string | null>;
}

export interface Restoration extends Taking {
  /** If left out, the keys that the account had at its closure and still retains. */
  keys?: Record<string, KeyValues>;
}

/** Names a key by any of its spellings. */
export interface KeyQuery {
  type: string;
  value: KeyValue;
  scope?: string;
}

export interface KeyStanding {
  /** The type that it is held under, which in a shared set may be another. */
  type: string;
  normalized: string;
  state: 'free' | 'owned' | 'retained' | 'reserved' | 'pending';
  /** For a retained key, its former owner, unless that has been erased. */
  accountId?: string;
  reservationId?: string;
  operationId?: string;
  since?: string;
  /** When the hold ends. Absent if it never does. */
  until?: string;
}

export interface KeyExplanation extends KeyStanding {
  /** What a stranger who asked for it would be told, custom rules aside. */
  refusal?: 'taken' | 'retained' | 'pending' | 'similar' | 'not_allowed' | 'not_listed' | 'invalid';
  /** The entry or the reserved name that bans it, or else the list that lacks it. */
  because?: { list?: string; entry?: string; reservedName?: string };
  workflowUrl?: string;
  similar: KeyStanding[];
  /** Its former owners, oldest first. */
  history: { accountId: string; from: string; to: string }[];
}

export interface Check extends Pick<AccountChange, 'data' | 'reservation' | 'override'> {
  keys: Record<string, KeyValues | null>;
  scope?: string | null;
  /** Checks a change of this account, in its own scope. */
  accountId?: string;
}

/** One broken rule, such as `{ field: 'keys.email', code: 'taken' }`. */
export interface Violation<Code extends string = string> {
  field: string;
  code: Code;
  message: string;
}

export interface CheckResult {
  ok: boolean;
  errors: Violation[];
  normalized: Record<string, string>;
  suggestions: Record<string, string[]>;
}

export interface NewReservation {
  keys: Record<string, KeyValues>;
  /** This account's own and retained keys are no obstacle. */
  accountId?: string;
  override?: Override[];
  scope?: string | null;
  /** 600 if left out. */
  ttlSeconds?: number;
}

export interface Reservation {
  id: string;
  scope: string | null;
  keys: Record<string, Omit<HeldKey, 'verified'> & { others?: Omit<HeldKey, 'verified'>[] }>;
  expiresAt: string;
}

export interface NewVerification {
  keys: Record<string, KeyValue>;
  scope?: string | null;
  data?: Record<string, unknown>;
  /** Makes it a change of this account's email. */
  accountId?: string;
  /** The language of its mail. */
  locale?: string;
  /** How long its code works, up to 30 days. */
  ttlSeconds?: number;
  /** Lets it take the keys that this reservation holds. */
  reservation?: string;
}

export interface Confirmation {
  code: string;
  /** Keys of types that the verification left out. */
  keys?: Record<string, KeyValue>;
  secrets?: Record<string, string>;
}

export interface Verification {
  id: string;
  expiresAt: string;
}

export interface Operation {
  id: string;
  kind: string;
  status: 'pending' | 'succeeded' | 'failed';
  step: string;
  /** The provisioner that the step is about. */
  provisioner?: string;
  lastError: string | null;
  accountId: string | null;
  workflowId: string | null;
  workflowUrl: string | null;
  createdAt: string;
  /** The request's final answer. */
  result?: { status: number; body: unknown };
}

export interface DibsEvent {
  /** Also the cursor to the events after it. */
  id: string;
  type:
    | `account.${'created' | 'updated' | 'closed' | 'erased' | 'restored' | 'suspended' | 'reinstated'}`
    | `link.${'missing' | 'refused' | 'dismissed'}`
    | 'retention.ended'
    | `reservation.${'created' | 'released' | 'expired'}`
    | `operation.${'failed' | 'abandoned'}`
    | `duplicate.${'marked' | 'kept' | 'discarded'}`;
  timestamp: string;
  /** Ids and the names of key types, never values. */
  data: { accountId?: string | null; operationId?: string; actor?: string; [name: string]: unknown };
}

export type LinkState = 'in_step' | 'behind' | 'refused' | 'missing';

/** What one provisioner has of one account. */
export interface Link {
  accountId: string;
  provisioner: string;
  state: LinkState;
  ref?: string;
  /** When it came into this state. */
  since: string;
  /** Why its last sync failed, or was refused. */
  lastError?: string;
}

export interface Provisioner {
  name: string;
  required: boolean;
  /** The operations that it holds up. */
  waiting: number;
  links: Record<LinkState, number>;
  /** For how long the oldest owed sync has been waiting, or 0. */
  lagSeconds: number;
  /** Why an operation or a sync is waiting for another try. */
  lastError?: string;
  /** Whether a sync can see its users. If not, one needs `assumeAbsent`. */
  canList: boolean;
  lastSync?: Sync;
}

export type Situation = 'orphan' | 'differs' | 'matched' | 'stranger' | 'missing' | 'absent' | 'disputed';

/** The flags of `dibs sync`. */
export interface SyncOptions {
  apply?: boolean;
  adopt?: boolean;
  recreate?: boolean;
  assumeAbsent?: boolean;
  only?: Situation[];
  match?: string[];
  max?: number;
}

/** A comparison of one provisioner's users with the accounts. */
export interface Sync {
  id: string;
  provisioner: string;
  /** `braked`: it would have overwritten or removed too many users, and so changed nothing. */
  status: 'running' | 'finished' | 'braked' | 'failed' | 'cancelled';
  options: SyncOptions;
  step: 'users' | 'accounts' | 'repairs' | 'done';
  /** The provisioner's users, so far. */
  listed: number;
  /** The users and accounts that were left out, because a write was changing them. */
  passedOver: number;
  found: Partial<Record<Situation, number>>;
  repaired: Partial<Record<Situation, number>>;
  lastError?: string;
  workflowUrl: string | null;
  createdAt: string;
  finishedAt?: string;
}

export interface Finding {
  situation: Situation;
  accountId?: string;
  ref?: string;
  differences?: { field: string; dibs: unknown; system: unknown }[];
  /** Absent unless a repair was tried. `sent`: the provisioner has not accepted it yet. */
  outcome?: 'sent' | 'repaired' | 'left' | 'passed_over';
  note?: string;
}

export interface Duplicate {
  id: string;
  type: string;
  /** The later account. */
  accountId: string;
  similarTo: string;
}

export interface Webhook {
  id: string;
  host: string;
  /** The id of the last event that was delivered or skipped, or '0'. */
  position: string;
  /** The age of the next event that it is owed, or 0. */
  lagSeconds: number;
  /** Why it is stuck or paused. */
  lastError?: string;
  /** The id of the event that it has failed on. */
  stuckOn?: string;
  /** The end of its wait for the next try. */
  retryAt?: string;
  paused: boolean;
}

export interface Caller {
  /** Keys in `DIBS_API_KEYS` have none. */
  name?: string;
  role: 'read' | 'write' | 'admin';
}

export interface KeyType {
  name: string;
  kind: 'email' | 'username' | 'phone' | 'name' | 'domain' | 'exact' | 'composite';
  scoped: boolean;
  public: boolean;
  sharesWith?: string;
  /** How many of them an account can have. Absent if only one. */
  upTo?: number;
}

export interface List {
  name: string;
  rules: { field: string; mustBeIn: boolean }[];
}

export interface ListMatches {
  /** The entries that a value matches, each with the field of the rule by which it does. */
  matches: { entry: string; field?: string }[];
  /** For each rule under which the value would not work as an entry, why not. */
  flaws: { field: string; message: string }[];
}

export interface Page<Item> {
  items: Item[];
  /** Pass it as `after` for the next page. Null on the last. */
  next: string | null;
}

export interface PageQuery {
  after?: string;
  limit?: number;
}

/** What Dibs posts to a provisioner. */
export interface ProvisionCall {
  action: 'create' | 'update' | 'delete' | 'undo';
  operationId: string;
  account: Account;
  /** The account before an update, in the update's undo too. */
  previous?: Account;
  /** On a delete: whether the account is being erased. */
  erase?: boolean;
  /** On the create that brings a deleted user back, and on its undo, which must leave what the delete had left. */
  restores?: boolean;
  /** On an update that repairs: write every value, since `previous` may not be what the system has. */
  overwrite?: boolean;
  /** On a create or an update: those of the request's secrets that the provisioner's entry lists. */
  secrets?: Record<string, string>;
}

/** What a provisioner may say besides "done": its own id for the account, or why it refuses. */
export interface ProvisionResult {
  ref?: string;
  refusal?: Violation[];
  /** For an update: the account's user is not there. */
  missing?: boolean;
}

/** One of a system's users, as `dibs sync` compares it with an account. */
export interface ListedUser {
  ref: string;
  /** The account that it was made for, if the system records that. */
  accountId?: string;
  /** The operation that made it, if the system records that. */
  operationId?: string;
  /** By key type. Null says that the user has none. A type that is left out is not compared. */
  keys: Record<string, KeyValues | null>;
  /** The types whose keys the system has verified. */
  verified?: string[];
  /** Compared only if it is given. */
  suspended?: boolean;
  /** The fields of the account's `data` that the system keeps. Null says that one has no value. */
  data?: Record<string, unknown>;
}

export interface UserPage {
  items: ListedUser[];
  /** Dibs passes it as `after` for the next page. Null or absent on the last. */
  next?: string | null;
}

export type ListUsers = (page: { after?: string; signal: AbortSignal }) => Promise<UserPage> | UserPage;

export type FindUser = (user: {
  ref: string;
  signal: AbortSignal;
}) => Promise<ListedUser | null | undefined> | ListedUser | null | undefined;

type HandlerResult = ProvisionResult & Partial<Record<MisspeltRefusal, never>>;

/** A provisioner inside Dibs's own process. One that throws is called again. */
export type ProvisionHandler<Config = unknown> = (
  call: Typed<ProvisionCall, Config>,
  context: { signal: AbortSignal; traceparent?: string },
  // eslint-disable-next-line @typescript-eslint/no-invalid-void-type -- most handlers return nothing
) => Promise<HandlerResult | void> | HandlerResult | void;
