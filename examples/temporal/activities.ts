import { ApplicationFailure } from '@temporalio/common';
import type { DibsClient } from 'dibs/client';

export function dibsActivities(dibs: DibsClient) {
  /** With the same key every time, a repeat adds nothing and gets the first answer. A `DibsError` is retried. */
  const create = (id: string, username: string) =>
    dibs.accounts.create({ id, keys: { username } }, { idempotencyKey: `onboarding register ${id}` });

  return {
    async register(id: string, username: string): Promise<void> {
      const result = await create(id, username);
      if (!result.ok) throw ApplicationFailure.nonRetryable(result.detail, result.code, result.errors);
    },

    async unregister(id: string, username: string): Promise<void> {
      // A registration that timed out may yet land. Repeating it settles that, so that it cannot come after the erasure.
      if (!(await create(id, username)).ok) return;
      // `close` would retain the username, and refuse it to the person's next try.
      const result = await dibs.accounts.erase(id);
      if (!result.ok && result.code !== 'not_found' && result.code !== 'gone') throw new Error(result.detail);
    },
  };
}
