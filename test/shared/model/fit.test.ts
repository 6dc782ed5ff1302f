import fc from 'fast-check';
import { expect, it } from 'vitest';
import { sum } from '../../../shared/arrays.js';
import { formatSweep } from '../../../shared/formats/sweep.js';
import { clocksKey } from '../../../shared/model/clocks.js';
import { dot, fitNonNegative } from '../../../shared/model/least-squares.js';
import { fitMeasured } from '../../../shared/model/measured.js';
import { inRange, type Observation, rangeOf } from '../../../shared/model/observation.js';
import { fitPaper, paperPredictor } from '../../../shared/model/paper-fit.js';
import { priorPoints } from '../../../shared/model/prior.js';
import { buildProfile } from '../../../shared/model/profile.js';
import { energyRatioOf, recommendedPoint } from '../../../shared/model/ratios.js';
import { nextClocksToSample } from '../../../shared/model/sampling.js';
import type { Clocks } from '../../../shared/protocol/gpu.js';
import { profileSchema } from '../../../shared/protocol/profile.js';
import { wattlineJson } from '../../support/cli.js';
import { profileOf } from '../../support/daemon.js';
import { fileWith } from '../../support/files.js';
import { seeded } from '../../support/properties.js';

const TABLE = Array.from({ length: 61 }, (_, index) => ({ coreMhz: 1410 - 15 * index, memMhz: 1593 }));
const SEEN = { observedCoreMhz: 1410, observedMemMhz: 1593, throttled: false };

function truth({ coreMhz, memMhz }: Clocks) {
  const voltage = 1 + Math.max(0, coreMhz - 1000) / 1400;
  return { coreMhz, memMhz, seconds: Math.max(1, 1100 / coreMhz), watts: 70 + 0.11 * coreMhz * voltage ** 2 };
}

function sampled(measure = truth) {
  const samples: Observation[] = [];
  for (let next; (next = nextClocksToSample(TABLE, samples, 8)).length > 0;)
    samples.push(...next.map(measure));
  return samples;
}

function profileFrom(samples: (Observation & { throttled?: boolean })[]) {
  return buildProfile({
    workload: 'w',
    gpuModel: 'm',
    createdAt: '2030-01-01T00:00:00.000Z',
    simulated: true,
    method: 'power',
    idleWatts: 50,
    atDefault: { ...truth(TABLE[0]!), ...SEEN },
    samples: samples.map((sample) => ({ ...SEEN, ...sample })),
    table: TABLE,
  });
}

it('fits no negative weight, and nothing nearby fits better', () => {
  const value = fc.integer({ min: 1, max: 100 });
  fc.assert(
    fc.property(fc.array(fc.tuple(value, value, value, value), { minLength: 1, maxLength: 8 }), (data) => {
      const rows = data.map((row) => row.slice(1));
      const misfit = (weights: number[]) =>
        sum(rows.map((row, index) => (dot(row, weights) / data[index]![0] - 1) ** 2));
      const weights = fitNonNegative(
        rows,
        data.map((row) => row[0]),
      );
      expect(Math.min(...weights)).toBeGreaterThanOrEqual(0);
      for (const term of weights.keys()) {
        for (const nudge of [-0.01, 0.01]) {
          expect(misfit(weights.with(term, Math.max(0, weights[term]! + nudge)))).toBeGreaterThan(
            misfit(weights) - 1e-8,
          );
        }
      }
    }),
    seeded(),
  );
});

it("recovers the paper's parameters from samples of its own equations", () => {
  const parameters = { p0: 60, gamma: 30, c: 110, work: 4, delta: 0.7, t0: 0.5 };
  const defaults = { coreMhz: 1800, memMhz: 5000 };
  const grid = [1200, 1500, 1800, 1950].flatMap((coreMhz) =>
    [4000, 5000, 5500].map((memMhz) => ({ coreMhz, memMhz })),
  );
  const fitted = fitPaper(grid.map(paperPredictor(parameters, defaults)), defaults);
  for (const [name, value] of Object.entries(parameters)) expect(fitted[name as 'c']).toBeCloseTo(value, 3);
});

it('samples eight distinct settings, and predicts between them through the ridge and the knee', () => {
  const samples = sampled();
  expect(new Set(samples.map(clocksKey)).size).toBe(8);
  const predict = fitMeasured(samples);
  expect(samples.map(predict)).toEqual(samples);
  for (const clocks of TABLE.filter((each) => inRange(rangeOf(samples), each))) {
    expect(Math.abs(predict(clocks).seconds / truth(clocks).seconds - 1)).toBeLessThan(0.03);
    expect(Math.abs(predict(clocks).watts / truth(clocks).watts - 1)).toBeLessThan(0.03);
  }
});

it('builds a profile of ratios inside the sampled range', () => {
  const profile = profileSchema.parse(profileFrom(sampled()));
  expect(profile.basis).toBe('model');
  expect(rangeOf(profile.points)).toEqual(rangeOf(profile.samples));
  expect(profile.points.at(-1)).toMatchObject({ timeRatio: 1, powerRatio: 1 });
  expect(recommendedPoint(profile.points, 0.02)!.coreMhz).toBeGreaterThan(1050);
  expect(recommendedPoint(profile.points, Infinity)!.coreMhz).toBeLessThan(1110);
});

it('flags a poor fit, and then offers the measured points alone', () => {
  const samples = TABLE.filter((_, index) => index % 8 === 0).map((clocks, index) => ({
    ...truth(clocks),
    seconds: 1 + (index % 2),
  }));
  const profile = profileFrom(samples);
  expect(profile.basis).toBe('samples');
  expect(profile.points.map(clocksKey).sort()).toEqual(samples.map(clocksKey).sort());
});

it('leaves out a sample that was throttled while higher clocks ran freely', () => {
  const hot = { ...truth(TABLE[7]!), seconds: 3, throttled: true };
  const profile = profileFrom([...sampled().filter(({ coreMhz }) => coreMhz !== hot.coreMhz), hot]);
  expect(profile.points.find(({ coreMhz }) => coreMhz === hot.coreMhz)!.timeRatio).toBeLessThan(1.05);
});

it('makes a prior of the mean energy and the worst case for time', () => {
  const frugal = profileOf('b');
  frugal.points = frugal.points.map((point) => ({ ...point, powerRatio: point.powerRatio / 2 }));
  const point = priorPoints([profileOf('a'), frugal]).find(({ coreMhz }) => coreMhz === 1000)!;
  expect(point.timeRatio).toBeCloseTo(1.4);
  expect(energyRatioOf(point)).toBeCloseTo((0.72 + 0.36) / 2);
});

it('chooses among the given points, but never outside the sampled range or the slowdown limit', async () => {
  const sweep = fileWith(formatSweep(sampled().map((sample) => ({ workload: 'w', ...sample }))));
  const points = fileWith('core_mhz,mem_mhz\n300,1593\n900,1593\n1200,1593\n1410,1593\n');
  const best = async (...flags: string[]) =>
    (await wattlineJson(['fit', sweep, '--at', points, ...flags])).workloads[0];
  expect(await best()).toMatchObject({
    name: 'w',
    best: { coreMhz: 900 },
    predictions: { length: 4 },
    paper: { gamma: 0 },
  });
  expect((await best('--max-slowdown', '10%')).best.coreMhz).toBe(1200);
});
