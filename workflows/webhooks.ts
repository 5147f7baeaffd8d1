import { ApplicationFailure } from '@temporalio/workflow';
import { failsWhenNotDelivered } from './earlier-releases.ts';
import { durable } from './steps.ts';

/** Keeps the history short. The next run goes on from the endpoint's cursor. */
const MAX_BATCHES = 200;

/**
 * Sends one endpoint the events that it is owed, in order, and ends when there are none. If the endpoint does not take
 * one, the run fails with the cause. The wait for the next run is in the database, where an operator can end it.
 */
export async function deliverEvents(endpoint: string): Promise<void> {
  const activities = durable('Deliver events to the endpoint', { startToCloseTimeout: '30s' });
  for (let batch = 0; batch < MAX_BATCHES; batch++) {
    const result = await activities.deliverBatch(endpoint);
    if (result === 0) return;
    if (typeof result === 'object' && failsWhenNotDelivered()) {
      throw ApplicationFailure.create({ message: result.cause, type: 'NotDelivered', category: 'BENIGN' });
    }
  }
}
