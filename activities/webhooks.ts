import type { Webhook } from '../libs/config/endpoint.ts';
import type { FeedEvent } from '../libs/model/event.ts';
import type { Services } from '../libs/operations/services.ts';
import { signedPost } from '../libs/provisioners/http.ts';
import { readEvents } from '../libs/store/events.ts';
import {
  advanceCursor,
  endpointId,
  findDelivery,
  isDue,
  noteFailedDelivery,
  type FailedDelivery,
} from '../libs/store/webhooks.ts';
import { systemCause } from '../libs/telemetry/fault.ts';

const EVENTS_PER_BATCH = 200;
/**
 * A batch stops after this long. If it ran into the step's timeout, the retry would send events beside it, out of
 * order.
 */
const BATCH_BUDGET_MS = 5000;
/** Less than the step's timeout, so that an operator sees "did not answer" and not a bare timeout. */
const ANSWER_TIMEOUT_MS = 10_000;
/** Waits double from a second up to this. */
const MAX_BACKOFF_SECONDS = 300;
/** A Retry-After beyond a day is more likely a mistake than a wish. */
const MAX_RETRY_AFTER_SECONDS = 86_400;
const GONE = 410;

export const webhookActivities = ({ db, config, digest, log }: Services) => ({
  /**
   * Returns how many events it delivered, or why it had to stop. An endpoint that has left the configuration gets none.
   */
  async deliverBatch(id: string): Promise<number | { cause: string }> {
    const endpoint = config.webhooks.find(({ url }) => endpointId(url, digest) === id);
    const delivery = await findDelivery(db, id);
    if (!endpoint || !isDue(delivery)) return 0;
    const endsAt = Date.now() + BATCH_BUDGET_MS;
    let delivered = 0;
    for (const event of await readEvents(db, delivery.position, EVENTS_PER_BATCH)) {
      const failed = await post(endpoint, event, delivered === 0 ? delivery.failures : 0);
      if (failed) {
        await noteFailedDelivery(db, id, event.id, failed);
        log.warn({ endpoint: id, eventId: event.id, ...failed }, 'Event not delivered');
        return { cause: failed.cause };
      }
      await advanceCursor(db, id, event.id);
      delivered++;
      if (Date.now() > endsAt) break;
    }
    return delivered;
  },
});

/** The answer's body is never read: it may quote a private value. */
async function post(
  { url, secret }: Webhook,
  event: FeedEvent,
  failures: number,
): Promise<FailedDelivery | undefined> {
  const receiver = `The webhook at ${new URL(url).host}`;
  const backoff = Math.min(2 ** failures, MAX_BACKOFF_SECONDS);
  let response;
  try {
    const signal = AbortSignal.timeout(ANSWER_TIMEOUT_MS);
    response = await fetch(url, {
      ...signedPost(event.id, event, [secret].flat()),
      redirect: 'manual',
      signal,
    });
  } catch (error) {
    return { cause: `${receiver} did not answer (${systemCause(error)})`, wait: { seconds: backoff } };
  }
  await response.body?.cancel().catch(() => undefined);
  if (response.ok) return undefined;
  const seconds = Math.max(backoff, readRetryAfter(response.headers));
  return {
    cause: `${receiver} answered HTTP ${response.status}`,
    wait: response.status === GONE ? 'paused' : { seconds },
  };
}

/** The Retry-After header in seconds, whether it has a number or a date. 0 if it has neither. */
function readRetryAfter(headers: Headers): number {
  const given = headers.get('Retry-After') ?? '';
  const seconds = /^\d+$/.test(given) ? Number(given) : (Date.parse(given) - Date.now()) / 1000;
  return Math.min(seconds || 0, MAX_RETRY_AFTER_SECONDS);
}
