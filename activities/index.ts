import { activityInfo, ApplicationFailure } from '@temporalio/activity';
import type { Step } from '../libs/model/operation.ts';
import type { Services } from '../libs/operations/services.ts';
import type { Gateways } from '../libs/provisioners/gateway.ts';
import { findTraceparent, noteFault } from '../libs/store/operation-states.ts';
import { describeFault } from '../libs/telemetry/fault.ts';
import { inSpan, isTracing } from '../libs/telemetry/tracing.ts';
import { cleanupActivities } from './cleanup.ts';
import { compareActivities } from './compare.ts';
import { servingRunsOf01 } from './earlier-releases.ts';
import { closeActivities, commitActivities, undoActivities } from './endings.ts';
import { keyActivities } from './keys.ts';
import { linkActivities } from './links.ts';
import { mailActivities } from './mail.ts';
import { provisionActivities } from './provision.ts';
import { undoOrDeleteActivities } from './undo-or-delete.ts';
import { webhookActivities } from './webhooks.ts';

const allActivities = (services: Services, gateways: Gateways) => ({
  ...keyActivities(services),
  ...servingRunsOf01(services, gateways, {
    ...provisionActivities(services, gateways),
    ...undoOrDeleteActivities(services, gateways),
  }),
  ...linkActivities(services, gateways),
  ...compareActivities(services, gateways),
  ...commitActivities(services),
  ...closeActivities(services),
  ...undoActivities(services),
  ...cleanupActivities(services),
  ...webhookActivities(services),
  ...mailActivities(services),
});

export type Activities = ReturnType<typeof allActivities>;

interface Serving {
  step: Step;
  /** The activity's second argument is a provisioner's name. */
  atProvisioner?: true;
}

/** The activities that serve an operation, whose id is their first argument. */
const STEPS: Record<string, Serving | undefined> = {
  reserveKey: { step: 'reserve' },
  reserveThroughWorkflow: { step: 'reserve' },
  tryProvisioner: { step: 'provision', atProvisioner: true },
  provision: { step: 'provision', atProvisioner: true },
  commit: { step: 'commit' },
  close: { step: 'close' },
  deleteAtProvisioner: { step: 'provision', atProvisioner: true },
  letKeysGo: { step: 'release' },
  takeOver: { step: 'undo' },
  stop: { step: 'undo' },
  undoAtProvisioner: { step: 'undo', atProvisioner: true },
  releaseKeys: { step: 'release' },
} satisfies Partial<Record<keyof Activities, Serving>>;

type Activity = (...args: never[]) => Promise<unknown>;

async function inOperationsTrace(
  { db }: Services,
  name: string,
  operationId: string,
  run: () => Promise<unknown>,
) {
  const parent = await findTraceparent(db, operationId);
  const attributes = {
    'dibs.operation.id': operationId,
    'dibs.workflow.id': activityInfo().workflowExecution?.workflowId,
  };
  return inSpan(name, { kind: 'internal', parent, attributes }, run);
}

/**
 * Wraps every activity, so that an error reaches Temporal, the log and the operation's row as a cause that quotes no
 * value.
 */
export function createActivities(services: Services, gateways: Gateways): Record<string, Activity> {
  const guard = (name: string, activity: Activity): Activity => {
    return async (...args) => {
      try {
        const run = () => activity(...args);
        return await (isTracing() && STEPS[name]
          ? inOperationsTrace(services, name, String(args[0]), run)
          : run());
      } catch (error) {
        const cause = describeFault(error);
        const { step, atProvisioner } = STEPS[name] ?? {};
        const operationId = step && String(args[0]);
        const provisioner = atProvisioner && args[1];
        services.log.warn({ operationId, provisioner, activity: name, cause }, 'Step failed');
        // The database may be the very thing that failed. Temporal shows the cause either way.
        if (step && operationId)
          await noteFault(services.db, operationId, step, cause, provisioner).catch(() => undefined);
        // The stack would only lead here, and would crowd out the cause in the Web UI.
        throw Object.assign(ApplicationFailure.retryable(cause, 'Fault'), { stack: '' });
      }
    };
  };
  const entries = Object.entries<Activity>(allActivities(services, gateways));
  return Object.fromEntries(entries.map(([name, activity]) => [name, guard(name, activity)]));
}
