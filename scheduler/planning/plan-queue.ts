import type { ClusterNode, Placement, PlanJob } from './cluster.js';
import { plan } from './plan.js';
import { DEFAULT_THETA, type PolicyName, policyNamed } from './policies.js';

export interface QueueToPlan<Setting> {
  readonly cluster: readonly ClusterNode[];
  readonly jobs: readonly PlanJob<Setting>[];
  /** Default: 0. */
  readonly now?: number;
  /** Default: `edl`, with a `theta` of 0.9. */
  readonly policy?: PolicyName;
  readonly theta?: number;
}

/** Plans jobs as the daemon would, earliest deadline first. One that no node can take is left out. */
export function planQueue<Setting>({
  cluster,
  jobs,
  now = 0,
  policy = 'edl',
  theta = DEFAULT_THETA,
}: QueueToPlan<Setting>): Placement<Setting>[] {
  const queued = jobs.toSorted((a, b) => a.deadline - b.deadline || 0);
  return plan(policyNamed(policy, theta), { cluster, queued, running: [], now }).placements;
}
