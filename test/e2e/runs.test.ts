import { randomUUID } from 'node:crypto';
import { Client, Connection } from '@temporalio/client';
import { stopRun } from '../../libs/temporal/runs.ts';
import { createNamespace } from '../support/namespace.ts';

let client;
beforeAll(async () => {
  const address = process.env.TEST_TEMPORAL_ADDRESS;
  client = new Client({
    connection: Connection.lazy({ address }),
    namespace: await createNamespace(address),
  });
});
afterAll(() => client.connection.close());

/** No worker polls this namespace, so the run stays open. */
async function openOperation() {
  const id = randomUUID();
  await client.workflow.start('wait', { workflowId: id, taskQueue: 'idle', memo: { operationId: id } });
  return { id, workflowId: id, runId: null };
}

const terminate = (run) => run.terminate();

describe("stopping an operation's run", () => {
  test('says whether a run was open', async () => {
    const operation = await openOperation();
    expect(await stopRun(client, operation, terminate)).toBe(true);
    expect(await stopRun(client, operation, terminate)).toBe(false);
  });

  test('is no failure if the run ends after Dibs has found it', async () => {
    const tooLate = async (run) => {
      await terminate(run);
      await terminate(run);
    };
    expect(await stopRun(client, await openOperation(), tooLate)).toBe(false);
  });

  test('fails if Temporal does not take the request', async () => {
    const pastDeadline = (run) => client.withDeadline(Date.now() - 1000, () => terminate(run));
    await expect(stopRun(client, await openOperation(), pastDeadline)).rejects.toThrow(/^Temporal: /);
  });
});
