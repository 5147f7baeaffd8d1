// What a provisioner's calls do to its users. The run's provisioners keep their users in this, and the checker replays it.
import type { Account, ProvisionerCall, System } from './history.ts';

export interface User {
  account: Account;
  ref?: string;
  /** The call that created or reopened it. */
  madeBy: ProvisionerCall;
  /** Its row is kept, and marked as closed. */
  isMarked?: boolean;
}

export const belongs = ({ needs }: System, account: Account) => !needs || needs in account.keys;

export const ifLive = (user?: User) => (user?.isMarked ? undefined : user);

export class Users {
  /** By account id. */
  readonly rows = new Map<string, User>();
  private readonly undoable = new Set<string>();

  constructor(readonly system: System) {}

  withRef = (ref?: string) => [...this.rows.values()].find((user) => ref !== undefined && user.ref === ref);

  /** `after` is `before` if the call found nothing to do. */
  apply(call: ProvisionerCall): { before?: User; after?: User } {
    const { action, operationId, account } = call;
    const before = this.rows.get(account.id);
    const after = this.next(call, before);
    if (action !== 'undo' && after !== before) this.undoable.add(operationId);
    if (after) this.rows.set(account.id, after);
    else this.rows.delete(account.id);
    return { before, after };
  }

  private next(call: ProvisionerCall, user?: User): User | undefined {
    const { action, operationId, account, previous, ref, erase, restores } = call;
    const remove = (forGood?: boolean) =>
      user && this.system.marks && !forGood ? { ...user, isMarked: true } : undefined;
    const write = (values: Account) => (user && !user.isMarked ? { ...user, account: values } : user);
    const isAddressed = [undefined, user?.ref].includes(account.refs?.[this.system.name]);

    switch (action) {
      case 'create':
        return { account, ref, madeBy: call };
      case 'update':
        return isAddressed ? write(account) : user;
      case 'delete':
        return isAddressed ? remove(erase) : user;
      case 'undo':
        if (!this.undoable.delete(operationId)) return user;
        if (previous) return write(previous);
        return user?.madeBy.operationId === operationId ? remove(!restores) : user;
      case 'tamper':
        return erase ? undefined : { account, ref, madeBy: user?.madeBy ?? call };
    }
  }
}
