import { at } from '../arrays.js';

type Matrix = readonly (readonly number[])[];

/** Keeps the equations solvable when two terms are the same over the samples. */
const LEAST_SHRINKAGE = 1e-12;

export function dot(a: readonly number[], b: readonly number[]): number {
  let total = 0;
  for (let index = 0; index < a.length; index++) total += (a[index] ?? NaN) * (b[index] ?? NaN);
  return total;
}

/** Solves the equations `used` of `matrix` × x = `right` by Cholesky's method; the rest of x is 0. The matrix is positive definite. */
export function solveSymmetric(
  matrix: Matrix,
  right: readonly number[],
  used: readonly number[] = [...right.keys()],
): number[] {
  const lower: number[][] = [];
  const partial: number[] = [];
  for (const term of used) {
    const row = at(matrix, term);
    const factors: number[] = [];
    for (const above of lower) {
      const column = factors.length;
      factors.push(((row[used[column] ?? NaN] ?? NaN) - dot(factors, above)) / (above[column] ?? NaN));
    }
    const diagonal = row[term] ?? NaN;
    const pivot = Math.sqrt(Math.max(diagonal - dot(factors, factors), diagonal * Number.EPSILON));
    partial.push(((right[term] ?? NaN) - dot(partial, factors)) / pivot);
    factors.push(pivot);
    lower.push(factors);
  }
  const solution = right.map(() => 0);
  for (let index = lower.length - 1; index >= 0; index--) {
    const factors = at(lower, index);
    const value = (partial[index] ?? NaN) / (factors[index] ?? NaN);
    solution[at(used, index)] = value;
    for (let column = 0; column < index; column++)
      partial[column] = (partial[column] ?? NaN) - (factors[column] ?? NaN) * value;
  }
  return solution;
}

/** Lawson and Hanson's active-set method, on the normal equations of columns of length 1. */
function activeSet(gram: Matrix, right: readonly number[]): number[] {
  const tolerance = 1e-11 * Math.max(...right);
  let weights = right.map(() => 0);
  let free: number[] = [];
  for (let round = 0; round < 3 * right.length; round++) {
    const gains = right.map((value, term) =>
      free.includes(term) ? 0 : value - dot(at(gram, term), weights),
    );
    const gain = Math.max(...gains);
    if (!(gain > Math.max(tolerance, 0))) break;
    free.push(gains.indexOf(gain));
    for (;;) {
      const wanted = solveSymmetric(gram, right, free);
      if (wanted.every((weight) => weight >= 0)) {
        weights = wanted;
        break;
      }
      const reach = weights.map((weight, term) =>
        at(wanted, term) < 0 ? weight / (weight - at(wanted, term)) : 1,
      );
      const step = Math.min(...reach);
      weights = weights.map((weight, term) => Math.max(0, weight + step * (at(wanted, term) - weight)));
      if (!(step < 1)) break;
      const blocked = reach.indexOf(step);
      weights[blocked] = 0;
      free = free.filter((term) => term !== blocked);
    }
  }
  return weights;
}

/**
 * The weights, none negative, that bring `rows` × weights closest to the positive `targets` in relative terms.
 * `shrinkage` spreads weight over terms that the samples cannot tell apart.
 */
export function fitNonNegative(
  rows: Matrix,
  targets: readonly number[],
  shrinkage = LEAST_SHRINKAGE,
): number[] {
  const columns = at(rows, 0).map((_, term) => rows.map((row, index) => at(row, term) / at(targets, index)));
  const lengths = columns.map((column) => Math.sqrt(dot(column, column)) || 1);
  const gram = columns.map((a, row) =>
    columns.map((b, column) =>
      row === column ? 1 + shrinkage : dot(a, b) / (at(lengths, row) * at(lengths, column)),
    ),
  );
  const right = columns.map(
    (column, term) => column.reduce((total, value) => total + value, 0) / at(lengths, term),
  );
  return activeSet(gram, right).map((weight, term) => weight / at(lengths, term));
}
