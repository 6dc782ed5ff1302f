import { at, groupBy } from '../../shared/arrays.js';
import { type NumberColumn, SECONDS } from '../../shared/formats/columns.js';
import type { SweepRow } from '../../shared/formats/sweep.js';
import { lineError, readTable } from '../../shared/formats/table.js';
import type { ReadOptions } from '../../shared/formats/text-file.js';
import { clocksOf } from '../../shared/model/clocks.js';
import { type Frontier, scaledFrontier, tableFrontier } from '../../shared/model/frontier.js';
import { mergeRepeats } from '../../shared/model/observation.js';
import type { Clocks } from '../../shared/protocol/gpu.js';
import { pick, seededRandom } from '../../shared/random.js';
import type { Task } from './scenario.js';

const seconds = (name: string, ...aliases: string[]): NumberColumn => ({
  kind: 'number',
  name,
  aliases,
  units: SECONDS,
  least: 0,
  most: 1e11,
});

const COLUMNS = {
  job: { kind: 'text', name: 'job', aliases: ['id', 'job id', 'name'] },
  submit: seconds('submit_s', 'submit', 'submit time', 'arrival'),
  duration: seconds('duration_s', 'duration', 'run time'),
  gpus: { kind: 'number', name: 'gpus', aliases: ['gpu', 'num gpus', 'gpu count'], least: 1, most: 4096 },
  deadline: { ...seconds('deadline_s', 'deadline'), optional: true },
} as const;

/** Traces round short jobs down to nothing. */
const LEAST_SECONDS = 0.001;

export interface TraceTask extends Task<Clocks> {
  readonly id: string;
  readonly workload: string;
}

interface TraceRules {
  /** A job with no deadline is due this many times its duration after it was submitted. */
  readonly deadlineFactor: number;
  readonly dvfs: boolean;
  readonly seed: number;
  readonly largestNode: number;
}

/** For each workload, the measured points for one second of work at its highest clocks. */
function unitFrontiers(
  sweep: readonly SweepRow[],
  dvfs: boolean,
): { workload: string; frontier: Frontier<Clocks> }[] {
  return [...groupBy(sweep, (row) => row.workload)].map(([workload, rows]) => {
    const points = mergeRepeats(rows);
    const top = at(points, points.length - 1);
    const candidates = (dvfs ? points : [top]).map((point) => ({
      setting: clocksOf(point),
      seconds: point.seconds / top.seconds,
      watts: point.watts,
    }));
    return { workload, frontier: tableFrontier(candidates) };
  });
}

/** Each job becomes a workload of the sweep, drawn at random. Its duration is its time at the highest clocks. */
export function readTrace(
  path: string,
  sweep: readonly SweepRow[],
  rules: TraceRules,
  options?: ReadOptions,
): TraceTask[] {
  const random = seededRandom(rules.seed);
  const workloads = unitFrontiers(sweep, rules.dvfs);
  return readTable(path, COLUMNS, options).map(
    ({ line, values: { job, submit, duration, gpus, deadline } }) => {
      if (!Number.isInteger(gpus))
        throw lineError(path, line, `gpus ${gpus} is not a whole number. Round it up.`);
      if (gpus > rules.largestNode)
        throw lineError(path, line, `the job needs ${gpus} GPUs on one node. Raise --gpus-per-node.`);
      if (deadline !== null && deadline < submit) {
        throw lineError(
          path,
          line,
          `deadline_s ${deadline} is before submit_s ${submit}. Both count from the trace's start.`,
        );
      }
      const { workload, frontier } = pick(random, workloads);
      const length = Math.max(LEAST_SECONDS, duration);
      return {
        id: job,
        workload,
        arrival: submit,
        deadline: deadline ?? submit + rules.deadlineFactor * length,
        gpuCount: gpus,
        frontier: scaledFrontier(frontier, length),
      };
    },
  );
}
