import type { Choice, Offer } from './board.js';
import { firstFree, inTime, onNewNode, type Policy, soonestThenCheapest } from './policy.js';

/**
 * EDL with θ-readjustment: the loop body of the paper's Algorithms 2 and 5. A job goes to the powered GPU with the
 * least work. To fit there it may be shortened to θ (0 < θ ≤ 1) of its optimal run time; otherwise a node is woken.
 */
export function edl(theta: number): Policy {
  return (board, job, now) =>
    job.eager
      ? firstFree(board, job, now)
      : (soonestThenCheapest(board.earliest(job, now).map((offer) => fit(offer, job.deadline, now, theta))) ??
        onNewNode(board, job, now));
}

function fit<S>(offer: Offer<S>, deadline: number, now: number, theta: number): Choice<S> | null {
  const optimal = inTime({ ...offer, start: now }, deadline);
  if (!optimal) return null;
  const allowed = deadline - offer.start;
  if (offer.start === now || allowed >= optimal.point.seconds) return { ...optimal, offer };
  const point = allowed >= theta * optimal.point.seconds ? offer.frontier.within(allowed) : null;
  return point && { offer, point, reason: 'readjusted' };
}
