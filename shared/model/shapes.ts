import { at, sum } from '../arrays.js';
import { dot, fitNonNegative } from './least-squares.js';
import type { Speeds } from './observation.js';

/** Speeds are ratios to the highest sampled clocks. */
export type SpeedCurve = (speeds: Speeds) => number;

/** The terms of one possible curve. A fit gives each a weight, none negative. */
interface Shape<Point> {
  /** How likely the shape is before any sample is seen, relative to the others. */
  readonly odds: number;
  readonly terms: (point: Point) => number[];
}

/** No measurement is taken to be more exact than this. */
const LEAST_NOISE = 0.01;
const SHRINKAGE = 1e-4;
/** How sharply the roofline bends at its knee. */
const SHARPNESS = 12;
const NEGLIGIBLE_SHARE = 1e-3;

function steps(first: number, last: number, count: number): number[] {
  return Array.from({ length: count }, (_, index) => first + ((last - first) * index) / (count - 1));
}

/** A few samples fit many shapes about as well, so each counts by its likelihood and none is picked. */
function blend<Point>(
  shapes: readonly Shape<Point>[],
  points: readonly Point[],
  values: readonly number[],
): (point: Point) => number {
  const fits = shapes.map(({ odds, terms }) => {
    const rows = points.map(terms);
    const weights = fitNonNegative(rows, values, SHRINKAGE);
    const misfit = sum(rows.map((row, index) => (dot(row, weights) / at(values, index) - 1) ** 2));
    return { odds, terms, weights, misfit };
  });
  const least = Math.min(...fits.map((fit) => fit.misfit));
  const variance = LEAST_NOISE ** 2 + least / Math.max(1, points.length - 3);
  const likely = fits
    .map((fit) => ({ ...fit, share: fit.odds * Math.exp((least - fit.misfit) / (2 * variance)) }))
    .filter((fit) => fit.share > NEGLIGIBLE_SHARE);
  const total = sum(likely.map((fit) => fit.share));
  return (point) =>
    sum(likely.map(({ share, terms, weights }) => share * dot(terms(point), weights))) / total;
}

/** A roofline: compute and memory traffic overlap, so the slower one sets the time. They balance at the knee. */
export function fitTimeCurve(points: readonly Speeds[], seconds: readonly number[]): SpeedCurve {
  const balances = points.map(({ core, mem }) => Math.log(core / mem));
  const memVaries = Number(points.some(({ mem }) => mem !== 1));

  const shapes = steps(Math.min(...balances) - 0.1, Math.max(...balances) + 0.1, 20)
    .map(Math.exp)
    .map((knee) => ({
      odds: 1,
      terms: ({ core, mem }: Speeds) => [
        1,
        1 / core,
        memVaries / mem,
        ((knee / core) ** SHARPNESS + mem ** -SHARPNESS) ** (1 / SHARPNESS),
      ],
    }));
  return blend(shapes, points, seconds);
}

/**
 * Voltage is flat up to a ridge and rises from there. Part of the power follows the clocks, and part the rate at
 * which work gets done. At its power cap the GPU holds the core clock, whatever was asked for.
 */
export function fitPowerCurve(
  points: readonly Speeds[],
  watts: readonly number[],
  rate: SpeedCurve,
): SpeedCurve {
  const memVaries = Number(points.some(({ mem }) => mem !== 1));
  const shapes = steps(0.55, 0.9, 8).flatMap((ridge) =>
    [1, 0.93, 0.86, 0.8].flatMap((cap) =>
      [1, 2].map((slope) => ({
        odds: (cap === 1 ? 1 : 0.1) * Math.exp(-(((ridge - 0.72) / 0.1) ** 2) / 2),
        terms({ core: asked, mem, work }: Speeds & { work: number }) {
          const core = Math.min(asked, cap);
          const squaredVoltage = (1 + slope * Math.max(0, core - ridge)) ** 2;
          return [1, memVaries * mem, work, core * squaredVoltage, work * squaredVoltage, squaredVoltage];
        },
      })),
    ),
  );
  const withWork = (speeds: Speeds): Speeds & { work: number } => ({
    core: speeds.core,
    mem: speeds.mem,
    work: rate(speeds),
  });
  const curve = blend(shapes, points.map(withWork), watts);
  return (speeds) => curve(withWork(speeds));
}
