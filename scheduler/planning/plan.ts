import { at, groupBy } from '../../shared/arrays.js';
import { Board, type Choice, type Slot } from './board.js';
import type { ClusterNode, Placement, PlanJob } from './cluster.js';
import { earliestFinish, inTime, type Policy } from './policy.js';
import { shareSlack, type Slack, type Stint } from './slack.js';

export interface RunningJob {
  readonly id: number;
  readonly node: number;
  readonly gpus: readonly number[];
  /** When it ends at its planned clocks, and at its fastest. Both are after now. */
  readonly end: number;
  readonly soonestEnd: number;
  readonly deadline: number;
}

export interface PlanInput<Setting> {
  readonly cluster: readonly ClusterNode[];
  readonly running: readonly RunningJob[];
  /** Most urgent first. */
  readonly queued: readonly PlanJob<Setting>[];
  readonly now: number;
  /** The most that any job may be slowed, as a factor, for the sake of queued work that is not in `queued`. */
  readonly stretch?: number;
}

export interface Plan<Setting> {
  /** Without the jobs that no node can take. */
  readonly placements: Placement<Setting>[];
  /** For running and placed jobs. */
  readonly slack: ReadonlyMap<number, Slack>;
}

/** Plans a whole queue on a finite cluster. Placements that start at `now` are to be started; the rest is a forecast. */
export function plan<S>(policy: Policy, input: PlanInput<S>): Plan<S> {
  const { running, queued, now } = input;
  const deadlines = new Map(queued.map((job) => [job.id, job.deadline]));
  const stints: Stint[] = [
    ...running.map((job) => ({ ...job, start: now, end: job.soonestEnd })),
    ...planFastest(input)
      .map((placed) => ({ ...placed, deadline: deadlines.get(placed.id) ?? Infinity }))
      .sort((a, b) => a.start - b.start),
  ];
  const slack = shareSlack(stints, now, input.stretch ?? Infinity);
  // The deadline guard speeds a running job up before it passes its latest end.
  const board = boardWith(input, (job) =>
    Math.max(job.soonestEnd, Math.min(job.end, slack.get(job.id)?.latestEnd ?? Infinity)),
  );
  const paced = queued.map((job) => ({
    ...job,
    eager: job.deadline === Infinity,
    deadline: slack.get(job.id)?.fairEnd ?? job.deadline,
  }));
  const placements = placeAll(board, paced, now, policy);
  return { placements, slack };
}

/** The queue with every job at its fastest: the earliest that each can end in this order. */
export function planFastest<S>(input: PlanInput<S>): Placement<S>[] {
  const board = boardWith(input, (job) => job.soonestEnd);
  return placeAll(board, input.queued, input.now, earliestFinish);
}

function boardWith(input: PlanInput<unknown>, endOf: (job: RunningJob) => number): Board {
  const board = new Board(input.cluster);
  for (const job of input.running) {
    for (const gpu of job.gpus) board.setFreeAt(at(at(board.nodes, job.node).slots, gpu), endOf(job));
  }
  return board;
}

/** GPUs that are free now but kept for a larger job, and until when. */
type Gaps = Map<Slot, number>;

function placeAll<S>(board: Board, jobs: readonly PlanJob<S>[], now: number, policy: Policy): Placement<S>[] {
  const gaps: Gaps = new Map();
  const placements: Placement<S>[] = [];
  for (const job of jobs) {
    const chosen = policy(board, job, now);
    if (!chosen) continue;
    const waits = chosen.offer.start > now;
    const choice = (waits && gaps.size > 0 && fillGap(gaps, job, now)) || chosen;
    for (const slot of choice.offer.slots) {
      if (choice.offer.start <= now) gaps.delete(slot);
      else if (slot.node.on && slot.freeAt <= now) gaps.set(slot, choice.offer.start);
    }
    placements.push(board.commit(job, choice, now));
  }
  return placements;
}

/** Lets a short job use GPUs that wait for a larger one, if it ends before that one can start. */
function fillGap<S>(gaps: Gaps, job: PlanJob<S>, now: number): Choice<S> | null {
  if (job.guessed) return null;
  for (const group of groupBy(gaps, ([slot]) => `${slot.node.index} ${slot.kind}`).values()) {
    const [{ node, kind }] = at(group, 0);
    const frontier = job.frontier(kind);
    if (!frontier || group.length < job.gpuCount || job.allows?.(node.spec) === false) continue;
    const taken = group.sort((a, b) => b[1] - a[1]).slice(0, job.gpuCount);
    const until = Math.min(job.deadline, ...taken.map(([, end]) => end));
    const choice = inTime({ node, slots: taken.map(([slot]) => slot), start: now, frontier }, until);
    if (choice) return choice;
  }
  return null;
}
