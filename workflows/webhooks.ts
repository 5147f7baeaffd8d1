import { durable } from './steps.ts';

/** Keeps the history short. The next run goes on from the endpoint's cursor. */
const MAX_BATCHES = 200;

/** Sends one endpoint the events that it is owed, in order, and ends when there are none. */
export async function deliverEvents(endpoint: string): Promise<void> {
  const activities = durable('Deliver events to the endpoint', { startToCloseTimeout: '30s' });
  for (let batch = 0; batch < MAX_BATCHES; batch++) {
    if ((await activities.deliverBatch(endpoint)) === 0) return;
  }
}
