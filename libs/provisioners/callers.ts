import type { Config } from '../config/config.ts';
import { titleOf } from '../config/provisioner.ts';
import { describeFault, Fault } from '../telemetry/fault.ts';
import type { Log } from '../telemetry/log.ts';
import { Caller } from './caller.ts';
import { openProvisioner } from './index.ts';
import { BadSetUp } from './provisioner.ts';

/** A provisioner that hangs keeps a worker from starting for no longer than this. */
const CHECK_MS = 10_000;

export interface Callers {
  /** Throws if this process has no such provisioner, so that the step waits for a worker that has. */
  get(name: string): Caller;
}

/** Throws if a provisioner's set-up cannot work. One that is down must not keep Dibs from starting. */
export async function openCallers(config: Config, log: Log): Promise<Callers> {
  const opening = config.provision.map(async (entry) => {
    const provisioner = openProvisioner(entry, config.keys);
    await provisioner.checkSetUp?.(AbortSignal.timeout(CHECK_MS)).catch((error: unknown) => {
      if (error instanceof BadSetUp) throw error;
      log.warn({ provisioner: entry.name, cause: describeFault(error) }, 'Its set-up could not be checked');
    });
    return [entry.name, new Caller(entry, provisioner)] as const;
  });
  const callers = new Map(await Promise.all(opening));
  return {
    get(name) {
      const caller = callers.get(name);
      if (!caller) throw new Fault(`${titleOf(name)} is not in this worker's configuration`);
      return caller;
    },
  };
}
