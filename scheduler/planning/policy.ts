import { minBy } from '../../shared/arrays.js';
import { joulesOf } from '../../shared/model/frontier.js';
import type { Board, Choice, Offer } from './board.js';
import type { PlanJob } from './cluster.js';

/** Chooses GPUs and a point for one job, and changes nothing. Null if no node could ever take it. */
export type Policy = <Setting>(board: Board, job: PlanJob<Setting>, now: number) => Choice<Setting> | null;

/** The cheapest point on this offer that ends by `deadline` (Algorithm 1 of the paper), or null. */
export function inTime<S>(offer: Offer<S>, deadline: number): Choice<S> | null {
  const cheapest = offer.frontier.cheapest();
  if (cheapest.seconds <= deadline - offer.start) return { offer, point: cheapest, reason: 'cheapest' };
  const point = offer.frontier.within(deadline - offer.start);
  return point && { offer, point, reason: 'deadline' };
}

function atFastest<S>(offer: Offer<S>): Choice<S> {
  return { offer, point: offer.frontier.fastest(), reason: 'late' };
}

/** The choice that starts first, so that no GPU idles while a job could use it; of those, the cheapest. */
export function soonestThenCheapest<S>(choices: readonly (Choice<S> | null)[]): Choice<S> | null {
  let best: Choice<S> | null = null;
  for (const choice of choices) {
    if (!choice) continue;
    const order =
      best && (choice.offer.start - best.offer.start || joulesOf(choice.point) - joulesOf(best.point));
    if (order === null || order < 0) best = choice;
  }
  return best;
}

/** Wherever the job ends first, at its fastest. */
export const earliestFinish: Policy = (board, job, now) => {
  const choices = [...board.earliest(job, now), ...board.asleep(job, now)].map(atFastest);
  return minBy(choices, ({ offer, point }) => offer.start + point.seconds);
};

/** The first free GPU that ends the job in time, at the cheapest point that does; else the earliest finish. */
export const firstFree: Policy = (board, job, now) => {
  const offers = [...board.earliest(job, now), ...board.asleep(job, now)];
  return (
    soonestThenCheapest(offers.map((offer) => inTime(offer, job.deadline))) ?? earliestFinish(board, job, now)
  );
};

/**
 * The paper's "assign it to a new pair": wake a node. The paper assumes that there always is one. Where none is left,
 * or none wakes in time, the job runs as fast as its deadline needs on the first free GPU.
 */
export const onNewNode: Policy = (board, job, now) =>
  soonestThenCheapest(board.asleep(job, now).map((offer) => inTime(offer, job.deadline))) ??
  firstFree(board, job, now);
