import type { ListedUser, ProvisionCall, UserPage } from '../client/resources.ts';
import type { KeyRules } from '../keys/index.ts';
import type { Violation } from '../model/outcome.ts';
import { Fault } from '../telemetry/fault.ts';

/** A refusal means that the call changed nothing. Its `errors` go to the caller, and never to a log or to Temporal. */
export type Provisioned =
  | { kind: 'done'; ref?: string; missing?: boolean }
  | { kind: 'refused'; errors: Violation[]; status?: number };

/** What a call knows of the earlier ones. With it, an undo puts back what the system had, which need not be what Dibs had. */
export interface Memory {
  /** On an update: stores JSON for its undo. Await it before writing. Only an operation's first memo is kept. */
  remember?: (memo: unknown) => Promise<void>;
  /** On an undo, or on a later try of the update: what was stored. */
  memo?: unknown;
  /** The call was accepted before, and is repeated since an unanswered one may have landed after it. */
  looksAgain?: boolean;
}

/** What a provisioner needs to know of the configuration around it. */
export interface Setting {
  name: string;
  /** Absent when a `handle` is called from outside Dibs. */
  keyTypes?: ReadonlyMap<string, KeyRules>;
}

/** What a `handle` is given beside the call. A wrapper passes it on to the `handle` that it wraps. */
export interface CallContext extends Memory, Partial<Setting> {
  signal: AbortSignal;
}

/** Another system in which accounts must exist too. */
export interface Provisioner {
  /** Safe to repeat. Throws a `Fault` that quotes nothing if another try may help, and stops when `signal` is aborted. */
  send(call: ProvisionCall, signal: AbortSignal, memory?: Memory): Promise<Provisioned>;
  /** True if the call has nothing to write, and so may be left out while the system is down. */
  onlyLooks?(call: ProvisionCall): boolean;
  /** Returns nothing only if the user is known not to be there. */
  find?(ref: string, signal: AbortSignal): Promise<ListedUser | undefined>;
  list?(after: string | undefined, signal: AbortSignal): Promise<UserPage>;
  /** Run as a worker starts. Throws `BadSetUp` if no call can work, and any other `Fault` if that cannot be told now. */
  checkSetUp?(signal: AbortSignal): Promise<void>;
}

/** What a failed call's answer said, if it had one. */
export interface Signs {
  status?: number;
  retryAfterMs?: number;
}

/** The system may have acted, or may yet. */
export class CallFault extends Fault {
  constructor(
    message: string,
    readonly signs: Signs = {},
  ) {
    super(message);
  }
}

/** A failed call that is known to have changed nothing. */
export class NoEffect extends CallFault {}

/** A call that never arrived. */
export class NotReached extends NoEffect {}

/** A mistake that no retry will mend. Its message says what to change. */
export class BadSetUp extends NoEffect {}

/** For a step that comes before a call's first write: however it fails, the call has changed nothing. */
export const beforeWriting = <Result>(step: Promise<Result>) =>
  step.catch((error: unknown) => {
    if (!(error instanceof Fault) || error instanceof NoEffect) throw error;
    throw new NoEffect(error.message, error instanceof CallFault ? error.signs : {});
  });

/** For a step that comes after a write: however it fails, the call has had an effect. */
export const afterWriting = <Result>(step: Promise<Result>) =>
  step.catch((error: unknown) => {
    throw error instanceof NoEffect ? new CallFault(error.message, error.signs) : error;
  });
