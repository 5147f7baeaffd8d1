import { Gate } from './gate.ts';

export interface Turn {
  /** If so, what was read before the wait is stale. */
  waited: boolean;
  /** False if the deadline came first. */
  isHeld: boolean;
  end(): void;
}

/**
 * Lines up this process's requests for the same key or account, so that a crowd of racers costs one workflow and not
 * one each. Nothing depends on it for correctness: a request that waits too long goes on without its turn.
 */
export class Turns {
  private readonly gates = new Map<string, Gate>();

  async take(names: string[], deadline: number): Promise<Turn> {
    const entered = new Map<string, Gate>();
    let waited = false;
    for (const name of names.toSorted()) {
      const gate = this.gates.get(name) ?? new Gate(1);
      this.gates.set(name, gate);
      waited ||= gate.isFull;
      if (await gate.enter(deadline)) entered.set(name, gate);
    }
    const end = () => {
      for (const [name, gate] of entered) {
        gate.leave();
        if (gate.isEmpty) this.gates.delete(name);
      }
    };
    return { waited, isHeld: entered.size === names.length, end };
  }
}
