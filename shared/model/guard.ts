import type { Step } from '../protocol/messages.js';

// "Work" is in seconds at default clocks, so that it adds up across changes of clocks.

/** What a job with no estimate is taken to have left, at the least. */
export const GUESSED_SECONDS = 3600;
/** The share of its estimate that a job keeps back before its deadline, in case that is too low. */
export const DEFAULT_ESTIMATE_MARGIN = 0.3;
/** Below this, start-up still dominates a job's own progress figure. */
const LEAST_USEFUL_PROGRESS = 0.05;
/** A job past its estimate is taken to need this share of its work so far again. */
const OVERRUN_SHARE = 0.05;
/** The reserve of a job that reports its progress, as a share of its remaining work. */
const PROGRESS_RESERVE_SHARE = 0.05;
/** Clocks go down again only with this much room, so that they do not flap. */
const LOWERING_ROOM = 1.15;

export interface Work {
  readonly estimateSeconds: number | null;
  readonly doneSeconds: number;
  /** 0 to 1, if the job reports it. */
  readonly progress: number | null;
}

function usefulProgress({ progress }: Work): number | null {
  return progress !== null && progress >= LEAST_USEFUL_PROGRESS ? progress : null;
}

export function isGuessed(work: Work): boolean {
  return work.estimateSeconds === null && usefulProgress(work) === null;
}

export function remainingWork(work: Work): number {
  const { estimateSeconds, doneSeconds } = work;
  const progress = usefulProgress(work);
  if (progress !== null) return (doneSeconds * (1 - progress)) / progress;
  if (estimateSeconds === null) return Math.max(GUESSED_SECONDS, doneSeconds);
  return Math.max(estimateSeconds - doneSeconds, OVERRUN_SHARE * doneSeconds);
}

export interface GuardInput extends Work {
  /** From the planned clocks to the fastest. */
  readonly ladder: readonly Step[];
  readonly step: number;
  /** Until the job must have ended; null if nothing depends on that. */
  readonly secondsLeft: number | null;
  /** Time kept back for an estimate that is too low. */
  readonly reserveSeconds: number;
}

/** The deadline guard: the slowest step of the ladder that still ends the job in time. */
export function guardStep(input: GuardInput): number {
  const { ladder, step, secondsLeft, reserveSeconds } = input;
  if (secondsLeft === null) return 0;
  const remaining = remainingWork(input);
  const reserve =
    usefulProgress(input) === null
      ? reserveSeconds
      : Math.min(reserveSeconds, PROGRESS_RESERVE_SHARE * (remaining + input.doneSeconds));
  const fits = ladder.findIndex(
    ({ timeRatio }, index) =>
      (remaining * timeRatio + reserve) * (index < step ? LOWERING_ROOM : 1) <= secondsLeft,
  );
  return fits < 0 ? ladder.length - 1 : fits;
}

/** How often the guard looks at a job of about this length. */
export function guardIntervalSeconds(jobSeconds: number): number {
  return Math.min(1, Math.max(0.05, jobSeconds / 100));
}
