import type { Operation } from '../model/operation.ts';
import { refuse, type Outcome } from '../model/outcome.ts';
import type { Transaction } from '../store/database.ts';
import { failIfNotBegun, noteFirstRun } from '../store/operation-states.ts';
import { failIfUnrecorded, findByIdempotencyKey, findOperation } from '../store/operations.ts';
import { awaitResult } from '../temporal/results.ts';
import type { Run } from '../temporal/runs.ts';
import type { Answer, WriteRequest } from './request.ts';
import type { Services } from './services.ts';

/** How often to read the operation's row if there is no run to wait on. */
const POLL_MS = 100;
/** An operation that is stuck may have many callers waiting, so polls thin out with its age, to this. */
const SLOWEST_POLL_MS = 1000;
/** With a run to wait on, polling only covers for a Temporal that has stopped answering. */
const POLL_BESIDE_RUN_MS = 2000;

const KEY_REUSED = refuse(
  'idempotency_key_reused',
  'This Idempotency-Key came with another request before. Use a new key for each new request.',
);

const INTERRUPTED = refuse(
  'service_unavailable',
  'The write was interrupted, and did nothing. Try again, with the same Idempotency-Key if there was one.',
);

const ignore = () => undefined;

/** Waits for operations to finish. The answer is the outcome in the operation's row, and never comes from Temporal. */
export class Answers {
  private lastCall = Infinity;

  constructor(private readonly services: Services) {}

  /** From then on, answers 202 rather than keep a request waiting. */
  stopWaitingAt(time: number): void {
    this.lastCall = time;
  }

  /** If an earlier request had the same Idempotency-Key, returns its answer. */
  async ofOriginal(request: WriteRequest): Promise<Answer | undefined> {
    const { idempotency } = request;
    const original =
      idempotency && (await findByIdempotencyKey(this.services.db, idempotency.key, idempotency.alias));
    if (!original) return undefined;
    return original.requestDigest === idempotency.request ? this.follow(request, original) : KEY_REUSED;
  }

  /**
   * For an operation whose COMMIT went unanswered, and so may be stored or not. A direct write that was stored has
   * succeeded. Any other operation is first marked as failed, since only then can Dibs truthfully answer with an error.
   */
  async settle(request: WriteRequest, record: Operation): Promise<Answer> {
    const fail = async (tx: Transaction) => {
      await failIfUnrecorded(tx, record.id, INTERRUPTED);
      await failIfNotBegun(tx, record.id, INTERRUPTED);
      return true;
    };
    while (!(await this.services.db.transaction(fail).catch(ignore)) && this.timeLeft(request) > 0) {
      await pause(POLL_MS);
    }
    return this.follow(request, {
      ...record,
      state: 'open',
      step: 'queued',
      outcome: null,
      finishedAt: null,
    });
  }

  /** Never throws: once an operation is recorded, not knowing its outcome is a 202 and not an error. */
  async follow(request: WriteRequest, operation: Operation, run?: Run): Promise<Answer> {
    const { db } = this.services;
    const timeLeft = () => this.timeLeft(request);
    request.noteOperation(operation.id);

    const watch = run && timeLeft() > 0 ? this.watch(run, timeLeft()) : undefined;
    while (!operation.finishedAt) {
      const pollMs = Math.min(POLL_MS * Math.max(1, operation.ageSeconds), SLOWEST_POLL_MS);
      await pause(Math.min(timeLeft(), watch?.open ? POLL_BESIDE_RUN_MS : pollMs), watch);
      if (watch?.outcome) return watch.outcome;
      operation = (await findOperation(db, operation.id).catch(ignore)) ?? operation;
      if (timeLeft() <= 0) break;
    }
    if (operation.finishedAt && operation.outcome) return operation.outcome;

    // A run notes its id at its first step. If no worker has run one yet, note it here, so that the 202 can link to the
    // run.
    if (run && !operation.runId) await noteFirstRun(db, operation.id, run.firstExecutionRunId).catch(ignore);
    return {
      kind: 'unfinished',
      operation: { ...operation, runId: operation.runId ?? run?.firstExecutionRunId ?? null },
    };
  }

  private timeLeft(request: WriteRequest): number {
    return request.hasHungUp() ? 0 : Math.min(request.deadline, this.lastCall) - Date.now();
  }

  private watch(run: Run, timeoutMs: number): Watch {
    const watch: Watch = { open: true };
    void awaitResult<unknown>(this.services.temporal, run, timeoutMs)
      .catch(ignore)
      .then((result) => {
        if (isOutcome(result)) watch.outcome = result;
        watch.open = false;
        watch.onClose?.();
      });
    return watch;
  }
}

interface Watch {
  open: boolean;
  /** What the run's commit has just stored in the operation's row, if that step ran in this process. */
  outcome?: Outcome;
  onClose?: () => void;
}

const isOutcome = (result: unknown): result is Outcome => result instanceof Object && 'kind' in result;

/** Ends early if the watched run closes. */
function pause(ms: number, watch?: Watch): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, Math.max(0, ms));
    if (!watch) return;
    watch.onClose = () => {
      clearTimeout(timer);
      resolve();
    };
  });
}
