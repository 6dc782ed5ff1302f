import { at, groupBy, minBy, quantile } from '../arrays.js';
import type { Clocks } from '../protocol/gpu.js';
import { clocksKey, clocksOf } from './clocks.js';

/** Time and power at some clocks, measured or predicted. */
export interface Observation extends Clocks {
  readonly seconds: number;
  readonly watts: number;
}

export type Predict = (clocks: Clocks) => Observation;

export interface ClockRange {
  readonly lowest: Clocks;
  readonly highest: Clocks;
}

export function byClocks(a: Clocks, b: Clocks): number {
  return a.memMhz - b.memMhz || a.coreMhz - b.coreMhz;
}

/** One observation for each distinct setting, from the lowest clocks up. Repeats give their median. */
export function mergeRepeats(samples: readonly Observation[]): Observation[] {
  const median = (values: number[]): number => quantile(values, 0.5);
  return [...groupBy(samples, clocksKey).values()]
    .map((repeats) => ({
      ...clocksOf(at(repeats, 0)),
      seconds: median(repeats.map((sample) => sample.seconds)),
      watts: median(repeats.map((sample) => sample.watts)),
    }))
    .sort(byClocks);
}

export function rangeOf(settings: readonly Clocks[]): ClockRange {
  const extreme = (choose: (a: number, b: number) => number): Clocks =>
    settings.reduce(
      (a, b) => ({ coreMhz: choose(a.coreMhz, b.coreMhz), memMhz: choose(a.memMhz, b.memMhz) }),
      clocksOf(at(settings, 0)),
    );
  return { lowest: extreme(Math.min), highest: extreme(Math.max) };
}

export function inRange({ lowest, highest }: ClockRange, { coreMhz, memMhz }: Clocks): boolean {
  return (
    coreMhz >= lowest.coreMhz &&
    coreMhz <= highest.coreMhz &&
    memMhz >= lowest.memMhz &&
    memMhz <= highest.memMhz
  );
}

/** Clocks as ratios to a reference. */
export interface Speeds {
  readonly core: number;
  readonly mem: number;
}

/** A memory clock of 0 is one that the GPU does not report, and counts as unchanged. */
export function speedsOf(clocks: Clocks, reference: Clocks): Speeds {
  return {
    core: clocks.coreMhz / reference.coreMhz,
    mem: clocks.memMhz > 0 && reference.memMhz > 0 ? clocks.memMhz / reference.memMhz : 1,
  };
}

/** The observation of least energy among those that take at most `seconds`. */
export function cheapestWithin(observations: readonly Observation[], seconds: number): Observation | null {
  return minBy(
    observations.filter((point) => point.seconds <= seconds * (1 + 1e-9)),
    (point) => point.seconds * point.watts,
  );
}
