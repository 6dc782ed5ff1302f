import { InputError } from '../errors.js';
import type { Clocks } from '../protocol/gpu.js';
import type { PaperParameters } from '../protocol/profile.js';
import { clocksOf } from './clocks.js';
import { crossValidate, type FitError, fitMeasured } from './measured.js';
import {
  cheapestWithin,
  inRange,
  mergeRepeats,
  type Observation,
  type Predict,
  rangeOf,
} from './observation.js';
import { fitPaper, paperPredictor } from './paper-fit.js';

export const MODEL_NAMES = ['measured', 'paper'] as const;
export type ModelName = (typeof MODEL_NAMES)[number];

export interface FitRequest {
  /** Default: `measured`. */
  readonly model?: ModelName;
  /** The clocks to predict and choose among. Default: the sampled ones. */
  readonly points?: readonly Clocks[] | null;
  /** 0.1 is 10%. Default: no limit. */
  readonly maxSlowdown?: number | null;
  /** Default: the highest sampled clocks. */
  readonly defaultClocks?: Clocks | null;
}

interface Prediction extends Observation {
  /** Outside the sampled range: a guess, and never chosen. */
  readonly extrapolated: boolean;
}

export interface WorkloadFit {
  readonly paper: PaperParameters;
  readonly error: FitError | null;
  readonly atDefault: Prediction;
  readonly best: Observation;
  /** Where `best` is from: the first of these with a setting inside the sampled range and the slowdown limit. */
  readonly bestFrom: 'points' | 'samples' | 'default';
  readonly predictions: Prediction[];
}

/** Fits one workload's samples, and picks the clocks of least energy. */
export function fitWorkload(samples: readonly Observation[], request: FitRequest = {}): WorkloadFit {
  if (
    samples.length === 0 ||
    !samples.every(
      ({ coreMhz, memMhz, seconds, watts }) => coreMhz > 0 && memMhz >= 0 && seconds > 0 && watts > 0,
    )
  )
    throw new InputError(
      'A fit needs at least one sample, each with its clocks, and with seconds and watts above zero.',
    );
  const range = rangeOf(samples);
  const defaults = request.defaultClocks ?? range.highest;
  const fit = (given: readonly Observation[]): Predict =>
    request.model === 'paper' ? paperPredictor(fitPaper(given, defaults), defaults) : fitMeasured(given);
  const predict = fit(samples);
  const predictionAt = (clocks: Clocks): Prediction => ({
    ...predict(clocks),
    extrapolated: !inRange(range, clocks),
  });

  const atDefault = predictionAt(defaults);
  const sampled = mergeRepeats(samples).map(predictionAt);
  const asked = request.points?.map(predictionAt);
  const limit = atDefault.seconds * (1 + (request.maxSlowdown ?? Infinity));
  const fromPoints = cheapestWithin(asked?.filter((point) => !point.extrapolated) ?? [], limit);
  const fromSamples = cheapestWithin(sampled, limit);
  const best = fromPoints ?? fromSamples ?? atDefault;
  return {
    paper: fitPaper(samples, defaults),
    error: crossValidate(samples, fit),
    atDefault,
    best: { ...clocksOf(best), seconds: best.seconds, watts: best.watts },
    bestFrom: fromPoints ? 'points' : fromSamples ? 'samples' : 'default',
    predictions: asked ?? sampled,
  };
}
