import { setTimeout as sleep } from 'node:timers/promises';

/** Waits until `probe` returns something truthy, and returns that. A probe that throws is asked again. */
export async function until(probe, timeoutMs = 60_000) {
  const deadline = Date.now() + timeoutMs;
  const timedOut = new Error(`Never came true: ${probe}`);
  for (;;) {
    try {
      const result = await probe();
      if (result) return result;
    } catch (error) {
      timedOut.cause = error;
    }
    if (Date.now() > deadline) throw timedOut;
    await sleep(50);
  }
}
