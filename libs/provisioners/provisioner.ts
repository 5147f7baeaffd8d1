import type { ListedUser, ProvisionCall, UserPage } from '../client/resources.ts';
import type { Violation } from '../model/outcome.ts';
import { Fault } from '../telemetry/fault.ts';

/** A refusal means that the call changed nothing. Its `errors` go to the caller, and never to a log or to Temporal. */
export type Provisioned =
  | { kind: 'done'; ref?: string; missing?: boolean }
  | { kind: 'refused'; errors: Violation[]; status?: number };

/** Lets the undo of an update put back what the system had, which need not be what Dibs had. */
export interface Memory {
  /** On an update: stores JSON for its undo. Await it before writing. Only an operation's first memo is kept. */
  remember?: (memo: unknown) => Promise<void>;
  /** On an undo: what its update stored. */
  memo?: unknown;
}

/** Another system in which accounts must exist too. */
export interface Provisioner {
  /** Safe to repeat. Throws a `Fault` that quotes nothing if another try may help, and stops when `signal` is aborted. */
  send(call: ProvisionCall, signal: AbortSignal, memory?: Memory): Promise<Provisioned>;
  /** Returns nothing only if the user is known not to be there. */
  find?(ref: string, signal: AbortSignal): Promise<ListedUser | undefined>;
  list?(after: string | undefined, signal: AbortSignal): Promise<UserPage>;
  /** Run as a worker starts. Throws `BadSetUp` if no call can work, and any other `Fault` if that cannot be told now. */
  checkSetUp?(signal: AbortSignal): Promise<void>;
}

/** A failed call that is known to have changed nothing. After any other, the system may have acted, or may yet. */
export class NoEffect extends Fault {}

/** A call that never arrived. */
export class NotReached extends NoEffect {}

/** A mistake that no retry will mend. Its message says what to change. */
export class BadSetUp extends NoEffect {}
