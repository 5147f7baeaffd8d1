import type { History, ProvisionerCall, System } from './history.ts';
import { indexBy } from './index-by.ts';
import { Users, type User } from './users.ts';

/** One call, with its account's user before and after it. */
export interface Step {
  call: ProvisionerCall;
  before?: User;
  after?: User;
  /** The user that had the call's ref. */
  addressee?: User;
}

export interface Replay {
  system: System;
  steps: Step[];
  stepsOf: (accountId: string | undefined) => Step[];
  /** By account id, in the end. */
  rows: Map<string, User>;
}

export const replayAll = ({ systems, provisioned }: History): Replay[] =>
  systems.map((system) => {
    const users = new Users(system);
    const steps = provisioned
      .filter(({ provisioner }) => provisioner === system.name)
      .map((call) => ({
        call,
        addressee: users.withRef(call.account.refs?.[system.name]),
        ...users.apply(call),
      }));
    return { system, steps, stepsOf: indexBy(steps, ({ call }) => call.account.id), rows: users.rows };
  });
