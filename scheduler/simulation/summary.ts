import { at, groupBy, mean, sum } from '../../shared/arrays.js';
import type { Figure, Subject, Trial } from './experiments.js';
import { PUBLISHED } from './published.js';

export interface Estimate extends Subject {
  readonly mean: number;
  /** Half the width of the mean's 95% confidence interval. */
  readonly margin: number;
  readonly sets: number;
  readonly published: number | null;
}

function keyOf({ experiment, series, dvfs, theta, gpusPerNode, utilisation, metric }: Subject): string {
  return `${experiment} ${series} ${dvfs} ${theta} ${gpusPerNode} ${utilisation} ${metric}`;
}

/** Student's t at 97.5%: exact for few degrees of freedom, then a series that is within 1%. */
function studentT(freedom: number): number {
  return (
    [12.706, 4.303, 3.182, 2.776][freedom - 1] ??
    1.96 + 2.372 / freedom + 2.823 / freedom ** 2 + 2.556 / freedom ** 3
  );
}

/** The figures of each trial, as means over the task sets. Offline savings are also pooled over the utilisations. */
export function summarise(trials: readonly Trial[], results: readonly (readonly Figure[])[]): Estimate[] {
  const published = new Map(PUBLISHED.map((figure) => [keyOf(figure), figure.value]));
  // One seed gives nested task sets at the different utilisations, so their mean is one observation.
  const pooled = [...groupBy(results.keys(), (index) => at(trials, index).seed).values()].flatMap(
    (indices) => {
      const savings = indices.flatMap((index) =>
        at(results, index).filter(
          ({ experiment, metric }) => experiment === 'offline' && metric === 'saving',
        ),
      );
      return [
        ...groupBy(
          savings.map((figure) => ({ ...figure, utilisation: null })),
          keyOf,
        ).values(),
      ].map((same) => ({ ...at(same, 0), value: mean(same.map(({ value }) => value)) }));
    },
  );
  return [...groupBy<Figure, string>([...results.flat(), ...pooled], keyOf)].map(([key, figures]) => {
    const { experiment, series, dvfs, theta, gpusPerNode, utilisation, metric } = at(figures, 0);
    const values = figures.map(({ value }) => value);
    const [average, sets] = [mean(values), values.length];
    const variance = sum(values.map((value) => (value - average) ** 2)) / (sets - 1);
    const margin = studentT(sets - 1) * Math.sqrt(variance / sets);
    return {
      experiment,
      series,
      dvfs,
      theta,
      gpusPerNode,
      utilisation,
      metric,
      mean: average,
      margin,
      sets,
      published: published.get(key) ?? null,
    };
  });
}
