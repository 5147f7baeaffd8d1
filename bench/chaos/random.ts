import { hash } from 'node:crypto';

/** A stream of choices that depends only on its name, so that no part of a run disturbs another's. */
export class Random {
  private drawn = 0;

  constructor(private readonly name: string) {}

  fork(name: string | number): Random {
    return new Random(`${this.name}/${name}`);
  }

  /** A whole number from 0 up to, but not including, `bound`. */
  below(bound: number): number {
    return hash('sha256', `${this.name}#${this.drawn++}`, 'buffer').readUInt32BE() % bound;
  }

  percent(chance: number): boolean {
    return this.below(100) < chance;
  }

  pick<T>(items: readonly [T, ...T[]]): T;
  pick<T>(items: readonly T[]): T | undefined;
  pick<T>(items: readonly T[]): T | undefined {
    return items[this.below(items.length)];
  }

  shuffle<T>(items: readonly T[]): T[] {
    const left = [...items];
    return items.flatMap(() => left.splice(this.below(left.length), 1));
  }
}
