import type { KeyWorkflow } from '../../workflows/contract.ts';
import { callsProvisioners } from '../model/calls.ts';
import type { Idempotency } from '../model/operation.ts';
import type { Outcome } from '../model/outcome.ts';
import type { Plan } from '../model/plan.ts';
import type { Decision } from '../registry/decision.ts';
import type { Transaction } from '../store/database.ts';
import { writeOutcomes } from '../telemetry/metrics.ts';
import { LATE, within } from '../telemetry/patience.ts';
import { Admission } from './admission.ts';
import { Answers } from './answers.ts';
import { recordDirect, recordPlan } from './record.ts';
import type { Answer, WriteRequest } from './request.ts';
import { blockedOn, waitOutRivals, type Blocked } from './rivals.ts';
import type { Services } from './services.ts';
import { keyWorkflowsOf, startOperation } from './start.ts';

/** How long to wait for a rival that may yet fail: half of the default wait, leaving the rest for this request's work. */
const PATIENCE_MS = 5000;

/** Even a request that will not wait gives Temporal this long, so that its 202 can link to the run. */
const MIN_START_MS = 1000;

/**
 * Works out what a request should do. It is called again after every wait, since its last decision may be stale by
 * then.
 */
type Decide = (idempotency?: Idempotency) => Promise<Decision>;

/** Takes a write from its request to its answer, once, however often the request is repeated. */
export class Writes {
  private readonly admission: Admission;
  readonly answers: Answers;

  constructor(private readonly services: Services) {
    this.admission = new Admission(services.config.limits);
    this.answers = new Answers(services);
  }

  /** Runs a write as an operation, in a workflow. */
  async operate(request: WriteRequest, decide: Decide): Promise<Answer> {
    const patienceEnds = Math.min(Date.now() + PATIENCE_MS, request.deadline);
    const ticket = this.admission.ticketFor(request);

    const attempt = async (): Promise<Answer | Blocked> => {
      // Decide.
      const repeated = await this.answers.ofOriginal(request);
      if (repeated) return repeated;
      const decision = await decide(request.idempotency);
      if (decision.kind === 'begun') return this.answers.follow(request, decision.operation);
      if (decision.kind !== 'planned') return this.unlessRepeated(request, decision);
      const { plan, busy } = decision;
      const keys = keyWorkflowsOf(this.services, plan);

      // Admit. What was decided before a wait is stale.
      if ((await ticket.lineUp(contested(plan, keys), patienceEnds)) === 'waited') return attempt();
      if (busy.length > 0) return this.unlessRepeated(request, { kind: 'blocked', conflicts: busy });
      return ticket.whenAdmitted(callsProvisioners(plan) ? 'provisioned' : 'plain', async () => {
        // Record.
        const record = await recordPlan(this.services, plan, keys, request);
        if (record.kind === 'overtaken') return this.unlessRepeated(request, blockedOn('id'));
        if (record.kind === 'refused') return this.unlessRepeated(request, record);
        if (record.kind === 'unacknowledged') return this.answers.settle(request, record.operation);

        // Start, and follow.
        const starting = startOperation(this.services, record.operation.id, plan, keys);
        const run = await within(Math.max(request.deadline - Date.now(), MIN_START_MS), starting);
        return this.answers.follow(request, record.operation, run === LATE ? undefined : run);
      });
    };

    const answer = await waitOutRivals<Answer>(patienceEnds, attempt).finally(() => ticket.end());
    writeOutcomes.inc({ outcome: answer.kind === 'refused' ? answer.reason : answer.kind });
    return answer;
  }

  /** Runs a write that is one transaction, and so needs no workflow. */
  async transact(request: WriteRequest, work: (tx: Transaction) => Promise<Outcome>): Promise<Answer> {
    const repeated = await this.answers.ofOriginal(request);
    if (repeated) return repeated;
    const record = await recordDirect(this.services.db, work, request);
    switch (record.kind) {
      case 'recorded':
        return this.answers.follow(request, record.operation);
      case 'unacknowledged':
        return this.answers.settle(request, record.operation);
      case 'overtaken':
        return this.transact(request, work);
      case 'refused':
        return this.unlessRepeated(request, record);
    }
  }

  /** The obstacle may be this very request, sent twice with one Idempotency-Key. Then both get the first one's answer. */
  private async unlessRepeated<T extends Outcome | Blocked>(
    request: WriteRequest,
    result: T,
  ): Promise<Answer | T> {
    return (await this.answers.ofOriginal(request)) ?? result;
  }
}

/** The account and the keys for which this request lines up behind others in this process. */
function contested(plan: Plan, keys: KeyWorkflow[]): string[] {
  const names = keys.map(({ workflowId }) => workflowId);
  return 'account' in plan ? [`id:${plan.account.id}`, ...names] : names;
}
