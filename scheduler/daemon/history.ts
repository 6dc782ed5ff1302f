import { quantile } from '../../shared/arrays.js';
import { isOfModel } from '../../shared/formats/gpu-model.js';
import { recentRuns } from '../store/attempts.js';
import type { Store } from '../store/database.js';

const RUNS_KEPT = 20;
/** Runs of one workload vary, and being early costs less than being late. */
const QUANTILE = 0.75;

/** Run times learnt from each workload's past runs. */
export class History {
  private readonly cache = new Map<string, Map<string, number | null>>();

  constructor(private readonly store: Store) {}

  /** Seconds at default clocks: from runs on this GPU model if there are any, else from runs on any. */
  estimate(workload: string, gpuModel: string): number | null {
    const byModel = this.cache.get(workload) ?? new Map<string, number | null>();
    this.cache.set(workload, byModel);
    let seconds = byModel.get(gpuModel);
    if (seconds === undefined) {
      const runs = recentRuns(this.store, workload, RUNS_KEPT).filter((run) => run.usage.workSeconds > 0);
      const here = runs.filter((run) => isOfModel(run.gpuModel, gpuModel));
      const times = (here.length > 0 ? here : runs).map((run) => run.usage.workSeconds);
      seconds = times.length > 0 ? quantile(times, QUANTILE) : null;
      byModel.set(gpuModel, seconds);
    }
    return seconds;
  }

  /** Call when the workload has another run. */
  refresh(workload: string): void {
    this.cache.delete(workload);
  }
}
