import ms from 'ms';
import { parseDuration } from '../../libs/config/fields.ts';
import type { Settings } from '../../libs/config/settings.ts';
import type { Operation } from '../../libs/model/operation.ts';
import { findStuck } from '../../libs/store/operations.ts';
import { Fault } from '../../libs/telemetry/fault.ts';
import { urlOfRun } from '../../libs/temporal/runs.ts';
import { print, withDatabase, type GlobalOptions } from './environment.ts';

export async function stuck(options: GlobalOptions & { olderThan: string }): Promise<void> {
  const olderThanMs = parseDuration(options.olderThan);
  if (Number.isNaN(olderThanMs))
    throw new Fault('--older-than takes a duration with its unit, such as 0s or 5m.');
  await withDatabase(options, async (db, { settings }) => {
    const operations = (await findStuck(db, olderThanMs)).map((operation) => summarize(settings, operation));
    const none = `No operation has been open for more than ${options.olderThan}.`;
    print(options, operations, operations.length > 0 ? operations.flatMap(describeOperation) : [none]);
  });
}

export function summarize(settings: Settings, operation: Operation) {
  const { id, kind, step, lastError, workflowId } = operation;
  const provisioner = operation.provisioner ?? undefined;
  const ageSeconds = Math.round(operation.ageSeconds);
  return {
    id,
    kind,
    step,
    provisioner,
    lastError,
    ageSeconds,
    workflowId,
    workflowUrl: urlOfRun(settings, operation),
  };
}

export function describeOperation(operation: ReturnType<typeof summarize>): string[] {
  const { id, kind, step, provisioner, lastError, ageSeconds, workflowId, workflowUrl } = operation;
  const noError = step === 'queued' ? 'No worker has taken it yet' : 'None';
  return [
    `Operation ${id} (${kind}), open for ${ms(ageSeconds * 1000, { long: true })}`,
    `  Step        ${step}`,
    ...(provisioner ? [`  Provisioner ${provisioner}`] : []),
    `  Last error  ${lastError ?? noError}`,
    `  Workflow    ${workflowUrl ?? `${workflowId ?? 'none'} (set TEMPORAL_UI_URL for a link)`}`,
  ];
}
