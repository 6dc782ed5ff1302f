import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import type { Figure, Trial } from '../../scheduler/simulation/experiments.js';
import { packagePath } from '../../shared/package.js';

/** Runs the trials on `threads` cores. The results are in the trials' order, however many there are. */
export async function runTrials(
  trials: readonly Trial[],
  threads: number,
  onDone: (count: number) => void,
): Promise<Figure[][]> {
  const results: Figure[][] = [];
  const waiting = trials.entries();
  const workers = Array.from(
    { length: Math.min(threads, trials.length) },
    () => new Worker(packagePath('dist/scripts/reproduce/worker.js')),
  );
  let done = 0;
  try {
    await Promise.all(
      workers.map(async (worker) => {
        for (const [index, trial] of waiting) {
          worker.postMessage(trial);
          [results[index]] = (await once(worker, 'message')) as [Figure[]];
          onDone(++done);
        }
      }),
    );
    return results;
  } finally {
    await Promise.all(workers.map((worker) => worker.terminate()));
  }
}
