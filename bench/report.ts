import { median, ratiosOf, type Sample } from './load.ts';

const NAME_WIDTH = 58;

const figure = (value: number) =>
  value.toLocaleString('en', value < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 });

const rangeOf = (values: number[]) => `${figure(Math.min(...values))} to ${figure(Math.max(...values))}`;

export function printFigure(name: string, value: number, unit: string): void {
  console.log(`  ${name.padEnd(NAME_WIDTH)}${figure(value).padStart(8)} ${unit}`);
}

export function printSamples(samples: Record<string, Sample>): void {
  for (const [name, sample] of Object.entries(samples)) {
    const latency = (percent: number) => `p${percent} ${figure(sample.percentile(percent)).padStart(6)} ms`;
    const used = Object.entries(sample.cpu).map(([part, ms]) => `${part} ${figure(ms / sample.count)}`);
    const cpu = used.length > 0 ? `   CPU ms each: ${used.join(', ')}` : '';
    printFigure(name, sample.perSecond, `a second   ${latency(50)}   ${latency(99)}${cpu}`);
  }
}

/** A target that is missed also makes the benchmark exit with 1. */
export function printTarget(
  name: string,
  value: number,
  { min = -Infinity, max = Infinity },
  note = '',
): void {
  const met = value >= min && value <= max;
  const target = min === max ? `${min}` : min > -Infinity ? `${min} or more` : `${max} or less`;
  // Rounded to the nearest, a near miss would read as the target itself.
  const shown = met ? value : (value < min ? Math.floor(value * 100) : Math.ceil(value * 100)) / 100;
  printFigure(name, shown, `${met ? 'meets' : 'MISSES'} the target of ${target}${note}`);
  if (!met) process.exitCode = 1;
}

/** Judges one rate against another by the median of the rounds, which one disturbed round does not move. */
export function printRatio(name: string, a: Sample, b: Sample, min: number): void {
  const ratios = ratiosOf(a, b);
  printTarget(name, median(ratios), { min }, `   rounds: ${rangeOf(ratios)}`);
}

/** Judges several runs by the worst of them. */
export function printLowEnd(name: string, ofRuns: number[], min: number): void {
  printTarget(name, Math.min(...ofRuns), { min }, `   runs: ${rangeOf(ofRuns)}`);
}

export function printRange(name: string, ofRuns: number[], unit: string): void {
  printFigure(name, Math.min(...ofRuns), `to ${figure(Math.max(...ofRuns))} ${unit}`);
}
