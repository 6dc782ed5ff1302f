import { at, groupBy, sum } from '../../shared/arrays.js';
import type { Placement } from '../planning/cluster.js';
import { POLICY_NAMES, policyNamed } from '../planning/policies.js';
import { firstFree, onNewNode } from '../planning/policy.js';
import { evenedOut } from './even-out.js';
import { type Schedule, totalsOf } from './outcome.js';
import { batchOrder, boardOf, type ClusterShape, jobsOf, type Strategy, type Task } from './scenario.js';

/** One GPU's tasks, in order from time 0. */
export type Chain<Setting> = readonly Placement<Setting>[];

export const THETAS = [0.8, 0.85, 0.9, 0.95, 1] as const;

function endOf(chain: Chain<unknown>): number {
  return chain.at(-1)?.end ?? 0;
}

/** Algorithms 1 and 2, or a baseline in their place: deadline-prior tasks get a GPU each, and the policy packs the rest. */
export function chainsFor<S>(
  tasks: readonly Task<S>[],
  gpus: number,
  { policy, theta }: Strategy,
): Chain<S>[] {
  const nodes = Array<number>(Math.min(gpus, tasks.length)).fill(1);
  const board = boardOf({ nodes, idleWatts: 0, wakeEnergy: 0, sleepAfter: 0 });
  const isDeadlinePrior = ({ frontier, deadline }: Task<S>): boolean =>
    policy !== 'bin' && frontier.cheapest().seconds > deadline;
  const inOrder = batchOrder(policy);
  const jobs = jobsOf(tasks).sort(
    (a, b) => Number(isDeadlinePrior(b.task)) - Number(isDeadlinePrior(a.task)) || inOrder(a.task, b.task),
  );
  // Offline a GPU costs nothing to turn on, and short chains are the easiest to even out, so `marginal` spreads.
  const place = policy === 'marginal' ? firstFree : policyNamed(policy, theta);
  const placements = jobs.flatMap((job) => {
    const choice = (isDeadlinePrior(job.task) ? onNewNode : place)(board, job, 0);
    return choice ? [board.commit(job, choice, 0)] : [];
  });
  return [...groupBy(placements, ({ node }) => node).values()];
}

interface Group<Setting> {
  readonly node: number;
  readonly chains: readonly Chain<Setting>[];
}

/** Algorithm 3: GPUs that end at about the same time share a node. The latest fill the first of `order`. */
function grouped<S>(
  chains: readonly Chain<S>[],
  { nodes }: ClusterShape,
  order = [...nodes.keys()],
): Group<S>[] {
  const waiting = chains.toSorted((a, b) => endOf(b) - endOf(a));
  return order
    .map((node) => ({ node, chains: waiting.splice(0, at(nodes, node)) }))
    .filter((group) => group.chains.length > 0);
}

/** A node is on from time 0 until its last end. As in the paper, turning it on is not counted offline. */
function scheduleOf<S>(groups: readonly Group<S>[], { nodes }: ClusterShape): Schedule<S> {
  const placements = groups.flatMap(({ node, chains }) =>
    chains.flatMap((chain, gpu) => chain.map((placed) => ({ ...placed, node, gpus: [gpu] }))),
  );
  const poweredTime = sum(groups.map(({ node, chains }) => at(nodes, node) * Math.max(...chains.map(endOf))));
  return { placements: placements.sort((a, b) => a.id - b.id), poweredTime, wakeEnergy: 0 };
}

export function groupIntoNodes<S>(chains: readonly Chain<S>[], shape: ClusterShape): Schedule<S> {
  return scheduleOf(grouped(chains, shape), shape);
}

/** The plans that `marginal` starts from. */
export function startingStrategies(theta: number): Strategy[] {
  return [
    ...[...new Set([...THETAS, theta])].map((each) => ({ policy: 'edl' as const, theta: each })),
    ...POLICY_NAMES.filter((policy) => policy !== 'edl').map((policy) => ({ policy, theta: 1 })),
  ];
}

/** `marginal` offline, where every task is known: it takes the best of the plans, and evens out each node's ends. */
export function improveBest<S>(
  tasks: readonly Task<S>[],
  plans: readonly Chain<S>[][],
  shape: ClusterShape,
): Schedule<S> {
  const { nodes, idleWatts } = shape;
  const listed = [...nodes.keys()];
  const orders =
    new Set(nodes).size > 1 ? [listed, listed.toSorted((a, b) => at(nodes, a) - at(nodes, b))] : [listed];
  const scored = plans
    .flatMap((chains) => orders.map((order) => grouped(chains, shape, order)))
    .map((groups) => ({ groups, ...totalsOf(tasks, scheduleOf(groups, shape), idleWatts) }));
  const { groups } = at(
    scored.sort((a, b) => a.missed - b.missed || a.energy.total - b.energy.total),
    0,
  );
  return scheduleOf(
    groups.map(({ node, chains }) => ({
      node,
      chains: evenedOut(tasks, chains, at(nodes, node), idleWatts),
    })),
    shape,
  );
}

export function simulateOffline<S>(
  tasks: readonly Task<S>[],
  shape: ClusterShape,
  strategy: Strategy,
): Schedule<S> {
  const plan = (each: Strategy): Chain<S>[] => chainsFor(tasks, sum(shape.nodes), each);
  if (strategy.policy !== 'marginal') return groupIntoNodes(plan(strategy), shape);
  return improveBest(tasks, startingStrategies(strategy.theta).map(plan), shape);
}
