import { setTimeout as sleep } from 'node:timers/promises';
import { minBy } from '../../shared/arrays.js';
import { Failure } from '../../shared/errors.js';
import { settableClocks } from '../../shared/model/clocks.js';
import { rangeOf } from '../../shared/model/observation.js';
import type { Clocks } from '../../shared/protocol/gpu.js';
import { type Gpu, GpuError, runsAbove } from '../gpu/gpu.js';
import { type ClockSetter, restoreClocks } from '../jobs/clocks.js';
import { measure } from '../profiler/measure.js';
import type { Work } from '../profiler/work.js';
import type { Verdict } from './finding.js';

const TRIAL_CORE_SHARE = 0.6;
const WINDOW_SECONDS = 1;

interface Trial {
  readonly gpu: Gpu;
  readonly setter: ClockSetter;
  readonly timeScale: number;
  /** Null where the built-in kernels cannot run. */
  readonly work: Work | null;
}

/** Sets a low clock on an idle GPU, measures what it runs at, and restores it. Only trying shows what is allowed. */
export async function tryClocks(trial: Trial): Promise<Verdict[]> {
  const { gpu, setter } = trial;
  const table = settableClocks(gpu.info);
  const { highest } = rangeOf(table);
  const low =
    minBy(
      table.filter(({ memMhz }) => memMhz === highest.memMhz),
      ({ coreMhz }) => Math.abs(coreMhz - TRIAL_CORE_SHARE * highest.coreMhz),
    ) ?? highest;
  const verdicts: Verdict[] = [];
  try {
    await setter.set(gpu, low);
    verdicts.push({ check: 'permission', result: 'ok', message: 'This process may set its clocks.' });
    verdicts.push(await judgeClocks(trial, low));
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    const denied = error instanceof GpuError && error.kind === 'permission';
    verdicts.push({ check: denied ? 'permission' : 'clocks', result: 'failed', message: error.message });
  } finally {
    for (const problem of await restoreClocks(setter, [gpu])) {
      verdicts.push({
        check: 'clocks',
        result: 'failed',
        message: `Its clocks were not restored. ${problem} The agent tries again at its next start.`,
      });
    }
  }
  return verdicts;
}

async function judgeClocks({ gpu, work, timeScale }: Trial, asked: Clocks): Promise<Verdict> {
  const check = 'clocks';
  const coreMhz = work
    ? (await measure(gpu, work, WINDOW_SECONDS / Math.min(5, timeScale))).measurement.observedCoreMhz
    : await sleep(gpu.settleSeconds * 1000).then(async () => (await gpu.read()).coreMhz);
  const seen = `Asked for ${asked.coreMhz} MHz, it ran at ${coreMhz ?? 'an unknown'} MHz ${work ? 'under load' : 'with no load'}`;
  if (runsAbove(coreMhz, asked.coreMhz)) {
    return {
      check,
      result: 'failed',
      message: `${seen}, so setting clocks has no effect. Turn persistence mode on (nvidia-smi -pm 1), and stop any other tool that manages the clocks.`,
    };
  }
  if (coreMhz !== null && !runsAbove(asked.coreMhz, coreMhz))
    return { check, result: 'ok', message: `${seen}.` };
  const advice = work
    ? 'Check its cooling and its power limit.'
    : 'That proves nothing; with nvcc installed, this check runs a kernel.';
  return { check, result: 'warning', message: `${seen}. ${advice}` };
}
