import { assertNoMistake, isMistake } from '../client/mistake.ts';
import type { ProvisionHandler } from '../client/resources.ts';
import { titleOf } from '../config/provisioner.ts';
import { isObject } from '../model/data.ts';
import { describeFault, Fault } from '../telemetry/fault.ts';
import { inTime } from '../telemetry/patience.ts';
import { currentTraceparent } from '../telemetry/tracing.ts';
import { CallFault, type CallContext, type Provisioner, type Setting } from './provisioner.ts';
import { readDone, readRefusal } from './result.ts';

/** A function in the configuration. */
export const functionProvisioner = (setting: Setting, handle: ProvisionHandler): Provisioner => ({
  async send(call, signal, memory) {
    const context: CallContext = { ...setting, ...memory, signal };
    try {
      // A copy, so that it cannot change what is stored.
      const result: unknown = await inTime(signal, () =>
        handle(structuredClone(call), { ...context, traceparent: currentTraceparent() }),
      );
      assertNoMistake(result);
      return isObject(result) && result.refusal
        ? { kind: 'refused', errors: readRefusal(result) }
        : { kind: 'done', ...readDone(result) };
    } catch (error) {
      // It comes from a built-in provisioner that the function wraps, and says whether the call had an effect.
      if (error instanceof CallFault) throw error;
      throw new Fault(
        `${titleOf(setting.name)} failed: ${isMistake(error) ? error.message : describeFault(error)}`,
      );
    }
  },
});
