import { randomUUID } from 'node:crypto';
import { until } from './until.ts';

const { Connection } = requireOnce('@temporalio/client');
const { probeNamespace } = requireOnce('../../dist/infra/embedded/temporal.js');

/** The shortest that a server accepts. */
const RETENTION_SECONDS = 86_400;
/** Far beyond the server's refresh of its namespaces, yet within a test's timeout. */
const READY_TIMEOUT_MS = 30_000;

/** Registers a fresh namespace, and resolves once workflows and schedules can be started in it. */
export async function createNamespace(address: string): Promise<string> {
  const namespace = `test-${randomUUID()}`;
  const deadline = Date.now() + READY_TIMEOUT_MS;
  const connection = await Connection.connect({ address });
  try {
    await connection.withDeadline(deadline, () =>
      connection.workflowService.registerNamespace({
        namespace,
        workflowExecutionRetentionPeriod: { seconds: RETENTION_SECONDS },
      }),
    );
  } finally {
    await connection.close();
  }

  return until(() => probeNamespace(address, namespace).then(() => namespace), deadline - Date.now());
}
