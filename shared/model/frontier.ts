import { at } from '../arrays.js';

/** One way to run a job. Its energy is `watts` × `seconds`. */
export interface Point<Setting> {
  readonly setting: Setting;
  readonly seconds: number;
  readonly watts: number;
}

/** For a job on a kind of GPU, the settings that nothing beats on both time and energy. */
export interface Frontier<Setting> {
  fastest(): Point<Setting>;
  cheapest(): Point<Setting>;
  /** The cheapest point that takes at most `seconds`, or null if even the fastest takes longer. */
  within(seconds: number): Point<Setting> | null;
  /**
   * The frontier when `watts` more are drawn for as long as the job runs; its points include them.
   * Host power is such a draw. A negative one credits idle power that would be paid anyway.
   */
  plus(watts: number): Frontier<Setting>;
}

/** A frontier over a finite table of settings. */
export interface TableFrontier<Setting> extends Frontier<Setting> {
  /** From the fastest to the cheapest. */
  readonly points: readonly Point<Setting>[];
  plus(watts: number): TableFrontier<Setting>;
}

export function joulesOf(point: Omit<Point<unknown>, 'setting'>): number {
  return point.watts * point.seconds;
}

/** Of candidates that tie on time and energy, the first is kept. */
export function tableFrontier<Setting>(candidates: readonly Point<Setting>[]): TableFrontier<Setting> {
  const points: Point<Setting>[] = [];
  for (const point of candidates.toSorted((a, b) => a.seconds - b.seconds || a.watts - b.watts)) {
    const last = points.at(-1);
    if (!last || joulesOf(point) < joulesOf(last)) points.push(point);
  }
  const shifted = new Map<number, TableFrontier<Setting>>();
  return {
    points,
    fastest: () => at(points, 0),
    cheapest: () => at(points, points.length - 1),
    within: (seconds) => points.findLast((point) => point.seconds <= seconds) ?? null,
    plus(watts) {
      const frontier =
        shifted.get(watts) ??
        tableFrontier(candidates.map((point) => ({ ...point, watts: point.watts + watts })));
      shifted.set(watts, frontier);
      return frontier;
    },
  };
}

/** The same frontier for `factor` times the work. */
export function scaledFrontier<Setting>(unit: Frontier<Setting>, factor: number): Frontier<Setting> {
  const scale = ({ setting, seconds, watts }: Point<Setting>): Point<Setting> => ({
    setting,
    seconds: seconds * factor,
    watts,
  });
  return {
    fastest: () => scale(unit.fastest()),
    cheapest: () => scale(unit.cheapest()),
    within(seconds) {
      // The division may round down, and must not lose a point that fits exactly.
      const point = unit.within((seconds / factor) * (1 + 1e-12));
      return point && scale(point);
    },
    plus: (watts) => scaledFrontier(unit.plus(watts), factor),
  };
}
