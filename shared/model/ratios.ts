import { minBy } from '../arrays.js';
import type { RatioPoint } from '../protocol/profile.js';
import { clocksOf } from './clocks.js';
import type { Observation } from './observation.js';

/** The slowdown that most jobs are allowed. */
export const USUAL_SLOWDOWN = 0.1;

export function ratiosOf(point: Observation, atDefault: Pick<Observation, 'seconds' | 'watts'>): RatioPoint {
  return {
    ...clocksOf(point),
    timeRatio: point.seconds / atDefault.seconds,
    powerRatio: point.watts / atDefault.watts,
  };
}

export function energyRatioOf(point: Pick<RatioPoint, 'timeRatio' | 'powerRatio'>): number {
  return point.timeRatio * point.powerRatio;
}

/** The point of least energy that is at most `maxSlowdown` (0.1 is 10%) slower. Null if default clocks are best. */
export function recommendedPoint(points: readonly RatioPoint[], maxSlowdown: number): RatioPoint | null {
  return minBy(
    points.filter((point) => point.timeRatio <= 1 + maxSlowdown + 1e-9 && energyRatioOf(point) < 1),
    energyRatioOf,
  );
}
