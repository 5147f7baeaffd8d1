import type { Services } from '../libs/operations/services.ts';
import { Writes } from '../libs/operations/writes.ts';
import { Checker } from '../libs/registry/checker.ts';
import { Planner } from '../libs/registry/planner.ts';
import { findDueClosures } from '../libs/store/suspensions.ts';
import { Fault } from '../libs/telemetry/fault.ts';

/** Each starts a workflow. A batch must fit in a step's time, and leave room for live writes. */
const CLOSURES_PER_BATCH = 10;
const WAIT_MS = 2000;

/** Returns the job that starts the closures whose grace period has ended, each as an ordinary operation. */
export function closeDueAccounts(services: Services) {
  const { db, config } = services;
  const planner = new Planner(db, config, new Checker(db, config), []);
  const writes = new Writes(services);

  return async () => {
    const due = await findDueClosures(db, CLOSURES_PER_BATCH);
    const answers = await Promise.all(
      due.map(({ id, version, closure: { actor, ...asked } }) => {
        // A type may have become private since. That must not put off the erasure.
        const closure = { ...asked, keep: asked.keep?.filter((type) => config.keys.get(type)?.public) };
        const request = {
          actor,
          deadline: Date.now() + WAIT_MS,
          isAbandoned: () => false,
          noteOperation: () => undefined,
        };
        // The version stops the closure of an account that was reinstated a moment ago.
        return writes.operate(request, () => planner.close(id, closure, [version]));
      }),
    );
    const refusals = answers.filter((answer) => answer.kind === 'refused');
    const outage = refusals.find(({ reason }) => reason === 'service_unavailable');
    if (outage) throw new Fault(`A closure was not started: ${outage.detail}`);
    const count = answers.length - refusals.length;
    return { count, more: count > 0 && due.length === CLOSURES_PER_BATCH };
  };
}
