import type { Account, ProvisionCall } from 'dibs/client';

export interface Member {
  id: string;
  username: string;
  email: string;
}

/**
 * The application's own store, which Dibs keeps in step. It is in memory, so `apply` is atomic by being synchronous.
 * With a database, make it one transaction that first locks the operation's id: a call and its undo can arrive together.
 */
export class Members {
  private readonly members = new Map<string, Member>();
  /** Pairs of operation and action. Keep them as durably as the members. */
  private readonly applied = new Set<string>();

  get(id: string): Member | undefined {
    return this.members.get(id);
  }

  apply({ action, operationId, account, previous }: ProvisionCall): 'done' | 'refused' {
    const has = (done: ProvisionCall['action']) => this.applied.has(`${operationId} ${done}`);
    // A call that Dibs gave up on may still arrive, after its undo.
    if (action !== 'undo' && has('undo')) return 'refused';
    if (has(action)) return 'done';

    switch (action) {
      case 'create':
      case 'update':
        if (!this.save(account)) return 'refused';
        break;
      case 'delete':
        this.members.delete(account.id);
        break;
      case 'undo':
        // The call that this undoes may have been refused, or may never have come.
        if (has('create')) this.members.delete(account.id);
        if (has('update') && previous) this.save(previous);
        break;
    }
    this.applied.add(`${operationId} ${action}`);
    return 'done';
  }

  /** This application's own rule: a member has both a username and an email. */
  private save({ id, keys }: Account): boolean {
    const [username, email] = [keys.username?.value, keys.email?.value];
    if (typeof username !== 'string' || typeof email !== 'string') return false;
    this.members.set(id, { id, username, email });
    return true;
  }
}
