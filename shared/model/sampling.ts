import { minBy } from '../arrays.js';
import type { Clocks } from '../protocol/gpu.js';
import { clocksKey, clocksOf } from './clocks.js';
import { distance, fitMeasured } from './measured.js';
import { cheapestWithin, type Observation, rangeOf, speedsOf } from './observation.js';
import { USUAL_SLOWDOWN } from './ratios.js';

/** Below this share of the highest core clock, runs are slow and static power eats the saving. */
const LEAST_CORE_SHARE = 0.33;
/** Memory clocks this low are the idle state of a card whose working clock is several times higher. */
const IDLE_MEM_MHZ = 500;
const COARSE_CORE_SHARE = 0.5;
const COARSE_MEM_SHARE = 0.2;
/** How much energy, in relative terms, a setting might save beyond its prediction, by its distance from any sample. */
const CURIOSITY = 0.1;
/** A sample this close to a setting already tells its time. */
const CLOSE_ENOUGH = 0.015;

function worthSampling(table: readonly Clocks[], highest: Clocks): Clocks[] {
  const working = table.filter(({ memMhz }) => memMhz >= Math.min(IDLE_MEM_MHZ, highest.memMhz / 2));
  const topCoreMhz = rangeOf(working).highest.coreMhz;
  return working.filter(({ coreMhz }) => coreMhz >= LEAST_CORE_SHARE * topCoreMhz);
}

/** The top, the middle and the low end of the core clocks, and a low memory clock if there is one. */
function coarseSettings(settings: readonly Clocks[]): Clocks[] {
  const { lowest, highest } = rangeOf(settings);
  const low = Math.max(COARSE_CORE_SHARE, lowest.coreMhz / highest.coreMhz);
  const middle = low ** 0.5;
  const lowMemMhz = rangeOf(settings.filter(({ memMhz }) => memMhz >= COARSE_MEM_SHARE * highest.memMhz))
    .lowest.memMhz;
  const nearest = (share: number, memMhz: number): Clocks | null =>
    minBy(
      settings.filter((clocks) => clocks.memMhz === memMhz),
      ({ coreMhz }) => Math.abs(coreMhz - share * highest.coreMhz),
    );
  const chosen = [
    nearest(1, highest.memMhz),
    nearest(middle, highest.memMhz),
    nearest(low, highest.memMhz),
    nearest(low ** 0.5, lowMemMhz),
  ];
  return [...new Set(chosen)].filter((clocks) => clocks !== null);
}

/**
 * The next settings to measure, until `budget` distinct ones have been: a coarse batch, then one at a time near the
 * predicted optimum and the usual slowdown limit. It keeps no state, so a run can resume from any of its samples.
 */
export function nextClocksToSample(
  table: readonly Clocks[],
  samples: readonly Observation[],
  budget: number,
): Clocks[] {
  const sampled = new Set(samples.map(clocksKey));
  const left = budget - sampled.size;
  if (left <= 0 || table.length === 0) return [];
  const isNew = (clocks: Clocks): boolean => !sampled.has(clocksKey(clocks));
  const { highest } = rangeOf(table);
  const settings = worthSampling(table, highest);
  const coarse = coarseSettings(settings).filter(isNew);
  if (coarse.length > 0) return coarse.slice(0, left).map(clocksOf);

  const predict = fitMeasured(samples);
  const predictions = settings.map(predict);
  const gap = (clocks: Clocks): number =>
    Math.min(...samples.map((sample) => distance(speedsOf(sample, highest), speedsOf(clocks, highest))));
  const atLimit = cheapestWithin(predictions, predict(highest).seconds * (1 + USUAL_SLOWDOWN));
  if (atLimit && (left === 1 || left === 3) && gap(atLimit) > CLOSE_ENOUGH) return [clocksOf(atLimit)];
  const promising = minBy(
    predictions.filter(isNew),
    (point) => Math.log(point.seconds * point.watts) - CURIOSITY * gap(point) ** 0.5,
  );
  return promising ? [clocksOf(promising)] : [];
}
