import { at } from '../../shared/arrays.js';
import { InputError } from '../../shared/errors.js';
import type { BoardNode } from '../planning/board.js';
import type { Placement } from '../planning/cluster.js';
import { MinTree } from '../planning/min-tree.js';
import { policyNamed } from '../planning/policies.js';
import type { Schedule } from './outcome.js';
import { batchOrder, boardOf, type ClusterShape, jobsOf, type Strategy, type Task } from './scenario.js';

/**
 * Algorithm 4. Tasks are placed for good as they arrive, so a policy sees no later one. A node is on from its first
 * start until ρ after its last end.
 */
export function simulateOnline<S>(
  tasks: readonly Task<S>[],
  shape: ClusterShape,
  { policy, theta }: Strategy,
): Schedule<S> {
  const place = policyNamed(policy, theta);
  const board = boardOf(shape);
  const inBatch = batchOrder(policy);
  const jobs = jobsOf(tasks).sort((a, b) => a.task.arrival - b.task.arrival || inBatch(a.task, b.task));
  const placements = Array<Placement<S>>(tasks.length);
  const onSince = new Float64Array(board.nodes.length).fill(jobs[0]?.task.arrival ?? 0);
  const offAt = new MinTree(board.nodes.length);
  let poweredTime = 0;
  let wakeEnergy = 0;

  const switchOff = (node: BoardNode, when: number): void => {
    poweredTime += (when - at(onSince, node.index)) * node.slots.length;
    offAt.set(node.index, Infinity);
    board.switchOff(node);
  };
  const sleepUntil = (now: number): void => {
    while (offAt.least() <= now) switchOff(at(board.nodes, offAt.firstAtMost(offAt.least())), offAt.least());
  };

  for (const job of jobs) {
    const now = job.task.arrival;
    sleepUntil(now);
    const choice = place(board, job, now);
    if (!choice)
      throw new InputError(
        `A task needs ${job.gpuCount} GPUs, and no node has as many. Raise --gpus-per-node.`,
      );
    const { node, start } = choice.offer;
    if (!node.on) {
      onSince[node.index] = start;
      wakeEnergy += node.spec.sleep?.wakeEnergy ?? 0;
    }
    placements[job.id] = board.commit(job, choice, now);
    if (node.spec.sleep) offAt.set(node.index, node.lastEnd + node.spec.sleep.after);
  }
  sleepUntil(Number.MAX_VALUE);
  // Nodes that never sleep are counted up to the last deadline, so that all policies share one period.
  const end = placements.reduce(
    (last, placed) => Math.max(last, placed.end, at(tasks, placed.id).deadline),
    0,
  );
  for (const node of board.nodes) if (node.on) switchOff(node, end);
  return { placements, poweredTime, wakeEnergy };
}
