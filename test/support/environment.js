import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { createRequire } from 'node:module';
import { runInContext } from 'node:vm';
import { TestEnvironment } from 'jest-environment-node';

/** Jest's sandbox is slow to look up a global, which property tests do millions of times. It finds a variable at once. */
const BUILT_INS =
  'Array, BigInt, Boolean, Error, JSON, Map, Math, Number, Object, Promise, RegExp, Set, String, Symbol, Uint8Array, WeakMap';

/** Spares each file some seconds of CPU, and cleans up after one whose set-up failed halfway, as its `afterAll` cannot. */
export default class extends TestEnvironment {
  #children = [];
  #track = ({ process: child }) => this.#children.push(child);
  #setUpFailed = false;

  async setup() {
    await super.setup();
    runInContext(`const { ${BUILT_INS} } = globalThis`, this.getVmContext());
    // Jest loads whatever a file imports anew for that file. Node loads these once for all files of a worker.
    this.global.requireOnce = createRequire(import.meta.url);
    subscribe('child_process', this.#track);
  }

  handleTestEvent({ name, hook }, state) {
    if (name !== 'hook_failure') return;
    if (hook.type === 'beforeAll') this.#setUpFailed = true;
    // Failing to close what was never opened would be reported last, and bury the cause.
    if (hook.type === 'afterAll' && this.#setUpFailed) state.unhandledErrors.pop();
  }

  async teardown() {
    unsubscribe('child_process', this.#track);
    for (const child of this.#children) if (child.pid) child.kill('SIGKILL');
    await super.teardown();
  }
}
