import { at, sum } from '../../shared/arrays.js';
import { minimise } from '../../shared/model/minimise.js';
import type { Placement } from '../planning/cluster.js';
import type { Chain } from './offline.js';
import type { Task } from './scenario.js';

const ROUNDS = 12;

/**
 * Chooses a node's end, and for it the clocks of each GPU's last task, for the least run and idle energy. A GPU that
 * would wait for the others slows down, and those that keep the node on speed up. The result is never worse.
 */
export function evenedOut<S>(
  tasks: readonly Task<S>[],
  chains: readonly Chain<S>[],
  size: number,
  idleWatts: number,
): Chain<S>[] {
  const lasts = chains.map((chain) => {
    const placed = at(chain, chain.length - 1);
    const { frontier, deadline } = at(tasks, placed.id);
    return { placed, deadline, frontier: frontier.plus(-idleWatts) };
  });
  const endingBy = (nodeEnd: number): Placement<S>[] =>
    lasts.map(({ placed, deadline, frontier }) => {
      const point = frontier.within(Math.min(nodeEnd, deadline) - placed.start);
      return point
        ? {
            ...placed,
            end: placed.start + point.seconds,
            point: { ...point, watts: point.watts + idleWatts },
          }
        : placed;
    });
  const energy = (ends: readonly Placement<S>[]): number =>
    size * idleWatts * Math.max(...ends.map(({ end }) => end)) +
    sum(ends.map(({ point }) => (point.watts - idleWatts) * point.seconds));

  const before = lasts.map(({ placed }) => placed);
  const soonest = Math.max(...lasts.map(({ placed, frontier }) => placed.start + frontier.fastest().seconds));
  const latest = Math.max(soonest, ...before.map(({ end }) => end));
  const after = endingBy(
    minimise((nodeEnd) => energy(endingBy(nodeEnd)), soonest, latest, size > 1 ? ROUNDS : 0),
  );
  return energy(after) < energy(before)
    ? chains.map((chain, gpu) => chain.with(-1, at(after, gpu)))
    : [...chains];
}
