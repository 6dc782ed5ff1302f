import type { Clocks } from '../protocol/gpu.js';
import type { PaperParameters } from '../protocol/profile.js';
import { clocksOf } from './clocks.js';
import { fitNonNegative } from './least-squares.js';
import { type Observation, type Predict, speedsOf } from './observation.js';
import { g1Inverse, paperPower, type PaperSetting, paperTime } from './paper.js';

function settingOf(clocks: Clocks, defaults: Clocks): PaperSetting {
  const { core, mem } = speedsOf(clocks, defaults);
  return { voltage: g1Inverse(core), core, mem };
}

/** The paper's parameters in watts and seconds, for clocks as ratios to `defaults` and the voltage from g1. */
export function fitPaper(samples: readonly Observation[], defaults: Clocks): PaperParameters {
  const settings = samples.map((sample) => settingOf(sample, defaults));
  // A clock that never varied cannot be told from the constant term, which then takes its share.
  const varies = (clock: 'core' | 'mem'): number =>
    Number(new Set(settings.map((setting) => setting[clock])).size > 1);
  const [coreVaries, memVaries] = [varies('core'), varies('mem')];
  const [p0 = 0, gamma = 0, c = 0] = fitNonNegative(
    settings.map(({ voltage, core, mem }) => [1, memVaries * mem, coreVaries * voltage ** 2 * core]),
    samples.map((sample) => sample.watts),
  );
  const [t0 = 0, coreWork = 0, memWork = 0] = fitNonNegative(
    settings.map(({ core, mem }) => [1, coreVaries / core, memVaries / mem]),
    samples.map((sample) => sample.seconds),
  );
  const work = coreWork + memWork;
  return { p0, gamma, c, work, delta: work > 0 ? coreWork / work : 0, t0 };
}

export function paperPredictor(parameters: PaperParameters, defaults: Clocks): Predict {
  return (clocks) => {
    const setting = settingOf(clocks, defaults);
    return {
      ...clocksOf(clocks),
      seconds: paperTime(parameters, setting),
      watts: paperPower(parameters, setting),
    };
  };
}
