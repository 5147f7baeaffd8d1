import { assertNoMisspeltRefusal, isMistake } from '../client/mistake.ts';
import type { ProvisionHandler } from '../client/resources.ts';
import { titleOf } from '../config/provisioner.ts';
import { isObject } from '../model/data.ts';
import { describeFault, Fault } from '../telemetry/fault.ts';
import { inTime } from '../telemetry/patience.ts';
import type { Provisioner } from './provisioner.ts';
import { readRef, readRefusal } from './result.ts';

/** A function in the configuration. */
export const functionProvisioner = (name: string, handle: ProvisionHandler): Provisioner => ({
  async send(call, signal) {
    try {
      // A copy, so that it cannot change what is stored.
      const result: unknown = await inTime(signal, () => handle(structuredClone(call), { signal }));
      assertNoMisspeltRefusal(result);
      return isObject(result) && result.refusal
        ? { kind: 'refused', errors: readRefusal(result) }
        : { kind: 'done', ref: readRef(result) };
    } catch (error) {
      throw new Fault(`${titleOf(name)} failed: ${isMistake(error) ? error.message : describeFault(error)}`);
    }
  },
});
