import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import type { Response } from 'express';
import { conflict, refuse, refuseConflicts, type Outcome } from '../../../libs/registry/outcome.ts';
import type { Plan } from '../../../libs/registry/plan.ts';
import type { Decision } from '../../../libs/registry/planner.ts';
import { Services } from '../../../libs/registry/services.ts';
import type { Transaction } from '../../../libs/store/database.ts';
import { rememberOutcome, type Idempotency, type Operation } from '../../../libs/store/operations.ts';
import { writeOutcomes } from '../../../libs/telemetry/metrics.ts';
import { replyTo, send } from '../http/reply.ts';
import { replyWithOperation } from '../operations/operation.view.ts';
import { Follower, type Answer } from './follower.ts';
import { Gate } from './gate.ts';
import { Launcher } from './launcher.ts';
import { Turns, type Turn } from './turns.ts';
import { DEFAULT_WAIT_MS, readWriteRequest, type WriteRequest } from './write-request.ts';

/** How long to wait for a rival that may yet fail: half of the default wait, leaving the rest for this request's work. */
const PATIENCE_MS = 5000;
const FIRST_RETRY_MS = 25;
/** Those ahead in the queue leave at their own deadlines, so a place comes free at about this request's. */
const QUEUE_GRACE_MS = 5000;

const OVERLOADED = refuse('service_unavailable', 'Too many writes are waiting. Try again shortly.');

type Decide = (idempotency?: Idempotency) => Promise<Decision>;

/** Takes a write from its request to its answer, once, however often the request is repeated. */
@Injectable()
export class Writes {
  private readonly turns = new Turns();
  private readonly admission: Gate;
  private readonly launcher: Launcher;
  readonly follower: Follower;

  constructor(private readonly services: Services) {
    this.admission = new Gate(services.config.limits.inFlight);
    this.launcher = new Launcher(services);
    this.follower = new Follower(services);
  }

  /** Runs a write as an operation. `decide` is asked again whenever its last decision may have gone stale. */
  async operate(response: Response, decide: Decide): Promise<Answer> {
    const answer = await this.contend(readWriteRequest(response, this.services.digest), decide);
    writeOutcomes.inc({ outcome: answer.kind === 'refused' ? answer.reason : answer.kind });
    return answer;
  }

  /** Runs a write that is one transaction, and so needs no workflow. A refusal rolls it back. */
  async transact(response: Response, work: (tx: Transaction) => Promise<Outcome>): Promise<Answer> {
    const request = readWriteRequest(response, this.services.digest);
    for (;;) {
      const answer = (await this.follower.followTwin(request)) ?? (await this.commit(request, work));
      if (answer) return answer.kind === 'refused' ? this.unlessTwin(request, answer) : answer;
    }
  }

  send(response: Response, answer: Answer): void {
    const { settings } = this.services;
    send(
      response,
      answer.kind === 'unfinished' ? replyWithOperation(settings, answer.operation) : replyTo(answer),
    );
  }

  /** Returns nothing if the request's twin came first. */
  private async commit(request: WriteRequest, work: (tx: Transaction) => Promise<Outcome>) {
    let recorded: Operation | undefined;
    try {
      return await this.services.db.transaction(async (tx) => {
        const outcome = await work(tx);
        if (outcome.kind !== 'refused') recorded = await rememberOutcome(tx, outcome, request.idempotency);
        if (!recorded) tx.discard();
        return recorded || outcome.kind === 'refused' ? outcome : undefined;
      });
    } catch (error) {
      if (recorded) return this.follower.followDoubtful(request, recorded);
      throw error;
    }
  }

  private async contend(request: WriteRequest, decide: Decide): Promise<Answer> {
    const patienceEnds = Math.min(Date.now() + PATIENCE_MS, request.deadline);
    let turn: Turn | undefined;
    try {
      for (let retryMs = FIRST_RETRY_MS; ; retryMs *= 2) {
        const twin = await this.follower.followTwin(request);
        if (twin) return twin;
        const decision = await decide(request.idempotency);
        if (decision.kind === 'begun') return await this.follower.follow(request, decision.operation);
        if (decision.kind !== 'planned') return await this.unlessTwin(request, decision);

        const { plan, busy } = decision;
        if (!turn) {
          turn = await this.turns.take(this.contested(plan), patienceEnds);
          if (turn.waited) continue;
        }
        const answer = busy.length === 0 && (await this.launch(request, plan, turn));
        if (answer) return answer;

        const patienceLeft = patienceEnds - Date.now();
        if (patienceLeft <= 0) {
          return await this.unlessTwin(
            request,
            refuseConflicts(busy.length > 0 ? busy : [conflict('id', 'pending')]),
          );
        }
        await sleep(Math.min(retryMs, patienceLeft));
      }
    } finally {
      turn?.end();
    }
  }

  /** Returns nothing if the plan went stale before it could be recorded. */
  private async launch(request: WriteRequest, plan: Plan, turn: Turn): Promise<Answer | undefined> {
    const { admission, launcher } = this;
    // A crowd of racers gets one place in the queue, not one each.
    const mayQueue = turn.isHeld && admission.waiting < this.services.config.limits.queued;
    if (admission.isFull && !mayQueue) return OVERLOADED;
    const queueEnds = Math.max(request.deadline, Date.now() + DEFAULT_WAIT_MS) + QUEUE_GRACE_MS;
    if (!(await admission.enter(queueEnds))) return OVERLOADED;
    try {
      // Nobody is left to tell, and the retry that is sure to follow would queue behind this.
      if (request.isAbandoned()) return OVERLOADED;
      const recorded = await launcher.record(plan, request.idempotency);
      if (!recorded) return undefined;
      const { operation, isDoubtful } = recorded;
      if (isDoubtful) return await this.follower.followDoubtful(request, operation);
      return await this.follower.follow(request, operation, await launcher.start(operation.id, plan));
    } finally {
      admission.leave();
    }
  }

  private contested(plan: Plan): string[] {
    const keys = this.launcher.keyIds(plan).map(({ workflowId }) => workflowId);
    return 'account' in plan ? [`id:${plan.account.id}`, ...keys] : keys;
  }

  /** Whoever is in the way may be this request's own twin, which arrived since the first look. */
  private async unlessTwin(request: WriteRequest, outcome: Outcome): Promise<Answer> {
    return (await this.follower.followTwin(request)) ?? outcome;
  }
}
