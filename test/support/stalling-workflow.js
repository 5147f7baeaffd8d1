import { workflowInfo } from '@temporalio/workflow';

/** To the SDK, this looks just like a process that was frozen while it ran workflow code. */
export async function stall(ms) {
  await Promise.resolve();
  const { now } = workflowInfo().unsafe;
  const endsAt = now() + ms;
  while (now() < endsAt);
  return 'resumed';
}
