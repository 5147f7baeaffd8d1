// A workflow of your own, in which Dibs is one step.
import { CancellationScope, proxyActivities, uuid4 } from '@temporalio/workflow';
import type { dibsActivities } from './activities.ts';

// Longer than the 60 s for which the client itself retries.
const { register, unregister } = proxyActivities<ReturnType<typeof dibsActivities>>({
  startToCloseTimeout: '90s',
  cancellationType: 'TRY_CANCEL',
});
const { charge } = proxyActivities<{ charge: (accountId: string) => Promise<void> }>({
  startToCloseTimeout: '30s',
});

export async function subscribe(username: string): Promise<string> {
  // A new one for each run, since an erased account's id cannot be used again.
  const id = uuid4();
  try {
    await register(id, username);
    await charge(id);
    return id;
  } catch (error) {
    // Also if the registration itself failed or was cancelled: it may have gone through.
    await CancellationScope.nonCancellable(() => unregister(id, username));
    throw error;
  }
}
