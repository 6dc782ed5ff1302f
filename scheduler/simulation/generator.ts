import { fixedFrontier, type Interval, PaperFrontier } from '../../shared/model/paper-frontier.js';
import type { PaperSetting } from '../../shared/model/paper.js';
import type { PaperParameters } from '../../shared/protocol/profile.js';
import { type Random, seededRandom, uniform } from '../../shared/random.js';
import type { Task } from './scenario.js';

export interface PaperTask extends PaperParameters {
  readonly id: string | number;
  readonly arrival: number;
  readonly deadline: number;
}

/** The range of a task's utilisation: the paper's text, and its authors' simulator. */
export const UTILISATION_RANGES = { paper: [0, 1], authors: [0.15, 0.85] } as const;
export type UtilisationRange = keyof typeof UTILISATION_RANGES;

/** A task set's utilisation is 1 when those of its tasks add up to this. */
const FULL_UTILISATION = 1024;
const DAY_SLOTS = 1440;
/** Of the online day's utilisation, the share that is there at time 0: 0.4 of 2. */
const INITIAL_SHARE = 0.2;
export const DAY_UTILISATION = 2;

/** The paper's 20 fitted programs are not published, so each is drawn from their published ranges. */
export function drawProgram(random: Random): PaperParameters {
  const power = uniform(random, 175, 206);
  const p0 = power * uniform(random, 0.2, 0.41);
  const gamma = power * uniform(random, 0.1, 0.2);
  return {
    p0,
    gamma,
    c: power - p0 - gamma,
    work: uniform(random, 1.66, 7.61),
    delta: uniform(random, 0.07, 0.91),
    t0: uniform(random, 0.1, 0.95),
  };
}

function drawTasks(
  random: Random,
  utilisation: number,
  range: UtilisationRange,
  arrive: () => number,
): Omit<PaperTask, 'id'>[] {
  const [least, most] = UTILISATION_RANGES[range];
  const tasks: Omit<PaperTask, 'id'>[] = [];
  for (let left = utilisation * FULL_UTILISATION; left > 0;) {
    const { p0, gamma, c, work, delta, t0 } = drawProgram(random);
    const length = Math.floor(uniform(random, 10, 51));
    const share = Math.min(left, uniform(random, most, least));
    const arrival = arrive();
    tasks.push({
      arrival,
      deadline: arrival + ((work + t0) * length) / share,
      p0,
      gamma,
      c,
      work: work * length,
      delta,
      t0: t0 * length,
    });
    left -= share;
  }
  return tasks;
}

export function generateTasks(
  mode: 'offline' | 'online',
  seed: number,
  utilisation: number,
  range: UtilisationRange,
): PaperTask[] {
  const random = seededRandom(seed);
  const initial = drawTasks(random, utilisation * (mode === 'online' ? INITIAL_SHARE : 1), range, () => 0);
  // Poisson counts for each slot, given their total, are the same as a uniform slot for each task.
  const later =
    mode === 'online'
      ? drawTasks(
          random,
          utilisation * (1 - INITIAL_SHARE),
          range,
          () => 1 + Math.floor(random() * DAY_SLOTS),
        )
      : [];
  return [...initial, ...later.sort((a, b) => a.arrival - b.arrival)].map((task, index) => ({
    id: index + 1,
    ...task,
  }));
}

/** A null interval means no DVFS. */
export function withFrontiers(tasks: readonly PaperTask[], interval: Interval | null): Task<PaperSetting>[] {
  return tasks.map((task) => ({
    arrival: task.arrival,
    deadline: task.deadline,
    gpuCount: 1,
    frontier: interval ? new PaperFrontier(task, interval) : fixedFrontier(task),
  }));
}
