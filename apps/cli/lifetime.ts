import { describeFault } from '../../libs/telemetry/fault.ts';
import type { Log } from '../../libs/telemetry/log.ts';

/** Runs a long-lived command: starts its parts in order, waits for a signal or a failure, and stops them in reverse. */
export class Lifetime {
  private readonly stops: (() => unknown)[] = [];
  private readonly ended: Promise<Error | undefined>;
  private end: (error?: Error) => void = () => undefined;
  private isEnding = false;

  constructor() {
    this.ended = new Promise((resolve) => {
      this.end = (error) => {
        this.isEnding = true;
        resolve(error);
      };
    });
  }

  static async run(start: (lifetime: Lifetime) => Promise<void>): Promise<void> {
    const lifetime = new Lifetime();
    // Ctrl-C arrives twice under npm, from the terminal and from npm, so a second signal is not taken for impatience.
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => lifetime.end());
    await start(lifetime).catch((error: unknown) => lifetime.end(asError(error)));
    await lifetime.ended;
    await lifetime.stop();
  }

  /** Stops every part, and then throws the first failure, if there was one. */
  async stop(): Promise<void> {
    this.end();
    let failure = await this.ended;
    for (const stop of this.stops.splice(0).reverse()) {
      try {
        await stop();
      } catch (error) {
        failure ??= asError(error);
      }
    }
    if (failure) throw failure;
  }

  /** Registers how to stop a part that has just started. Throws if a signal came meanwhile, so that no more start. */
  onStop(stop: () => unknown): void {
    this.stops.push(stop);
    if (this.isEnding) throw new Error('Stopped while starting');
  }

  /** For the mistakes of functions in the configuration. Node would print their errors, which may quote a private value. */
  catchStrays(log: Log): void {
    // Only log it. If it ended the process, the call behind it would be retried after the restart and would end it
    // again.
    process.on('unhandledRejection', (error) =>
      log.error({ cause: describeFault(error) }, 'A rejected promise was not handled'),
    );
    // An uncaught exception has cut short whatever was running, so it is not safe to go on.
    process.on('uncaughtException', (error) =>
      this.end(new Error(`An exception was not caught: ${describeFault(error)}`)),
    );
  }

  /** Ends the command if a part ends by itself. */
  dependOn(name: string, running: Promise<unknown>): void {
    running.then(
      () => this.end(new Error(`${name} stopped unexpectedly.`)),
      (error: unknown) => this.end(new Error(`${name} failed: ${asError(error).message}`)),
    );
  }
}

const asError = (thrown: unknown) => (thrown instanceof Error ? thrown : new Error(String(thrown)));
