export const EVENT_TYPES = [
  'account.created',
  'account.updated',
  'account.closed',
  'account.erased',
  'account.restored',
  'account.suspended',
  'account.reinstated',
  'link.missing',
  'link.refused',
  'link.dismissed',
  'retention.ended',
  'reservation.created',
  'reservation.released',
  'reservation.expired',
  'operation.failed',
  'operation.abandoned',
  'duplicate.marked',
  'duplicate.kept',
  'duplicate.discarded',
] as const;

export interface NewEvent {
  type: (typeof EVENT_TYPES)[number];
  /** Ids and the names of key types. Never a value, a scope or account data: events are not erased. */
  data: Record<string, string | string[] | number | boolean | null | undefined>;
}

export interface FeedEvent extends NewEvent {
  /** Its position in the feed, which is also the cursor to the events after it. */
  id: string;
  timestamp: string;
}
