import { Client } from '@temporalio/client';
import { NativeConnection, Worker } from '@temporalio/worker';
import { TUNING } from '../../apps/worker/worker.ts';
import { createLog } from '../../libs/telemetry/log.ts';
import { forwardTemporalLogs } from '../../libs/temporal/connect.ts';
import { createNamespace } from '../support/namespace.ts';
import { ROOT } from '../support/process.ts';

forwardTemporalLogs(createLog('error'));

test("a worker outlives a freeze inside workflow code that is longer than the SDK's 5 s", async () => {
  const address = process.env.TEST_TEMPORAL_ADDRESS;
  const namespace = await createNamespace(address);
  const connection = await NativeConnection.connect({ address });
  const taskQueue = 'freeze';
  const workflowsPath = `${ROOT}test/support/stalling-workflow.js`;
  const worker = await Worker.create({ ...TUNING, connection, namespace, taskQueue, workflowsPath });

  const { workflow } = new Client({ connection, namespace });
  const result = await worker
    .runUntil(
      workflow.execute('stall', {
        taskQueue,
        workflowId: 'stall',
        args: [5500],
        workflowExecutionTimeout: '30s',
      }),
    )
    .finally(() => connection.close());
  expect(result).toBe('resumed');
});
