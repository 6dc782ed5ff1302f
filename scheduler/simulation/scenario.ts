// A simulation has no units of its own. The paper's are watts and slots of one minute; a trace's, watts and seconds.

import { at } from '../../shared/arrays.js';
import type { Frontier, Point } from '../../shared/model/frontier.js';
import { Board } from '../planning/board.js';
import type { ClusterGpu, PlanJob } from '../planning/cluster.js';
import type { PolicyName } from '../planning/policies.js';

const KIND = 'gpu';

export interface Task<Setting> {
  readonly arrival: number;
  readonly deadline: number;
  readonly gpuCount: number;
  readonly frontier: Frontier<Setting>;
}

export interface ClusterShape {
  /** Each node's number of GPUs. */
  readonly nodes: readonly number[];
  /** For each GPU: its draw while its node is on, and the paper's Δ, the energy to turn it on. */
  readonly idleWatts: number;
  readonly wakeEnergy: number;
  /** The paper's ρ. Null if nodes never sleep. */
  readonly sleepAfter: number | null;
}

export interface Strategy {
  readonly policy: PolicyName;
  readonly theta: number;
}

export const PAPER_CLUSTER = { gpus: 2048, idleWatts: 37, wakeEnergy: 90 } as const;

/** Nodes of `sizes`, repeated until there are at least `gpus`. Time counts in slots of `slot`, to which ρ is rounded down. */
export function clusterShape(
  sizes: readonly number[],
  { gpus, idleWatts, wakeEnergy }: Record<keyof typeof PAPER_CLUSTER, number> = PAPER_CLUSTER,
  slot = 1,
): ClusterShape {
  const nodes: number[] = [];
  for (let total = 0; total < gpus; total += at(nodes, nodes.length - 1))
    nodes.push(at(sizes, nodes.length % sizes.length));
  const sleepAfter = idleWatts > 0 ? Math.floor(wakeEnergy / idleWatts) * slot : null;
  return { nodes, idleWatts, wakeEnergy: wakeEnergy * slot, sleepAfter };
}

export function boardOf({ nodes, idleWatts, wakeEnergy, sleepAfter }: ClusterShape): Board {
  return new Board(
    nodes.map((size, index) => ({
      name: String(index),
      gpus: Array<ClusterGpu>(size).fill({ kind: KIND, freeAt: 0 }),
      on: sleepAfter === null,
      idleWatts,
      sleep: sleepAfter === null ? null : { after: sleepAfter, wakeTime: 0, wakeEnergy: wakeEnergy * size },
    })),
  );
}

/** A task's id is its place in the list. */
export function jobsOf<S>(tasks: readonly Task<S>[]): (PlanJob<S> & { task: Task<S> })[] {
  return tasks.map((task, id) => ({
    id,
    task,
    deadline: task.deadline,
    gpuCount: task.gpuCount,
    frontier: () => task.frontier,
  }));
}

/** Algorithm 1: the cheapest point that meets the deadline on a GPU that is free at once; else the fastest. */
export function configured<S>({ frontier, arrival, deadline }: Task<S>): Point<S> {
  return frontier.within(deadline - arrival) ?? frontier.fastest();
}

/** The order in which a policy takes tasks that arrive together: the longest or the most urgent first. */
export function batchOrder(policy: PolicyName): (a: Task<unknown>, b: Task<unknown>) => number {
  return policy === 'lpt-ff'
    ? (a, b) => configured(b).seconds - configured(a).seconds
    : (a, b) => a.deadline - b.deadline || 0;
}
