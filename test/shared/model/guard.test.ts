import { expect, it } from 'vitest';
import { guardStep } from '../../../shared/model/guard.js';

const ladder = [1.5, 1.2, 1].map((timeRatio) => ({ clocks: null, timeRatio, powerRatio: 1 }));
const job = { ladder, step: 0, estimateSeconds: 100, doneSeconds: 0, progress: null, reserveSeconds: 10 };

it('climbs to the slowest step that still ends the job in time, with its reserve', () => {
  expect([null, 160, 159, 129, 5].map((secondsLeft) => guardStep({ ...job, secondsLeft }))).toEqual([
    0, 0, 1, 2, 2,
  ]);
});

it("believes a job's progress over its estimate", () => {
  const halfway = { ...job, doneSeconds: 50, secondsLeft: 100 };
  expect(guardStep(halfway)).toBe(0);
  expect(guardStep({ ...halfway, progress: 0.25 })).toBe(2);
});

it('lowers the clocks again only with room to spare', () => {
  expect([165, 200].map((secondsLeft) => guardStep({ ...job, step: 1, secondsLeft }))).toEqual([1, 0]);
});
