import type { Sample } from './load.ts';

const NAME_WIDTH = 52;

const figure = (value: number) =>
  value.toLocaleString('en', value < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 });

export function printFigure(name: string, value: number, unit: string): void {
  console.log(`  ${name.padEnd(NAME_WIDTH)}${figure(value).padStart(8)} ${unit}`);
}

export function printSamples(samples: Record<string, Sample>): void {
  for (const [name, sample] of Object.entries(samples)) {
    const latency = (percent: number) => `p${percent} ${figure(sample.percentile(percent)).padStart(6)} ms`;
    printFigure(name, sample.perSecond, `a second   ${latency(50)}   ${latency(99)}`);
  }
}

/** A target that is missed also makes the benchmark exit with 1. */
export function printTarget(name: string, value: number, { min = -Infinity, max = Infinity }): void {
  const met = value >= min && value <= max;
  const target = min === max ? `${min}` : min > -Infinity ? `${min} or more` : `${max} or less`;
  printFigure(name, value, `${met ? 'meets' : 'MISSES'} the target of ${target}`);
  if (!met) process.exitCode = 1;
}
