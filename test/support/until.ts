import { setTimeout as sleep } from 'node:timers/promises';

/** Waits until `probe` returns something truthy, and returns that. A probe that throws is asked again. */
export async function until(probe, timeoutMs = 60_000) {
  const start = Date.now();
  const timedOut = new Error(`Never came true: ${probe}`);
  for (;;) {
    try {
      const result = await probe();
      if (result) return result;
    } catch (error) {
      timedOut.cause = error;
    }
    const waitedMs = Date.now() - start;
    if (waitedMs > timeoutMs) throw timedOut;
    // Asking costs CPU that other test files need, so a long wait asks less often.
    await sleep(Math.min(25 + waitedMs / 5, 400));
  }
}
