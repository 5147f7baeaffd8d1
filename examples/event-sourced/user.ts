// A user is a stream of events. The stream is also the record of Dibs's calls, and the fence against late ones.
import type { Event } from '@event-driven-io/emmett';
import type { ProvisionCall } from 'dibs/client';

/** The call that caused an event. */
type Cause = Pick<ProvisionCall, 'operationId' | 'action'>;

export type UserEvent =
  | Event<'UserRegistered' | 'EmailChanged' | 'EmailChangeReverted', { email: string }, Cause>
  | Event<'UserClosed' | 'RegistrationReverted' | 'OperationDropped', Record<string, never>, Cause>;

/** Undefined while there is no such user. */
export type User = { email: string } | undefined;

export function evolve(user: User, event: UserEvent): User {
  switch (event.type) {
    case 'UserRegistered':
    case 'EmailChanged':
    case 'EmailChangeReverted':
      return { email: event.data.email };
    case 'UserClosed':
    case 'RegistrationReverted':
      return undefined;
    case 'OperationDropped':
      return user;
  }
}

/** The event that a call adds to a stream, if any. */
export function decide(call: ProvisionCall, stream: UserEvent[]): UserEvent | 'done' | 'too late' {
  const { action, operationId, account, previous } = call;
  const metadata = { operationId, action };
  const seen = stream
    .filter((event) => event.metadata.operationId === operationId)
    .map((event) => event.metadata.action);
  if (action !== 'undo' && seen.includes('undo')) return 'too late';
  if (seen.includes(action)) return 'done';

  const email = account.keys.email?.normalized ?? '';
  const formerEmail = previous?.keys.email?.normalized ?? '';
  if (action === 'create') return { type: 'UserRegistered', data: { email }, metadata };
  if (action === 'delete') return { type: 'UserClosed', data: {}, metadata };
  if (action === 'update')
    return email === formerEmail ? 'done' : { type: 'EmailChanged', data: { email }, metadata };
  // The call that this undoes has not come, but still may.
  if (seen.length === 0) return { type: 'OperationDropped', data: {}, metadata };
  return previous
    ? { type: 'EmailChangeReverted', data: { email: formerEmail }, metadata }
    : { type: 'RegistrationReverted', data: {}, metadata };
}
