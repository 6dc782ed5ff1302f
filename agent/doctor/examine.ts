import { at } from '../../shared/arrays.js';
import { Failure, InputError } from '../../shared/errors.js';
import type { GpuInfo } from '../../shared/protocol/gpu.js';
import { type Gpu, GpuError } from '../gpu/gpu.js';
import { type GpuSource, openGpus } from '../gpu/open.js';
import { journalledClocks } from '../jobs/clocks.js';
import { type Journal, JournalBusy, openJournal } from '../jobs/journal.js';
import { gpusWithJobs } from '../jobs/record.js';
import { staysLoaded } from '../profiler/checks.js';
import { buildKernels } from '../profiler/kernels.js';
import { prepareWork, type Work } from '../profiler/work.js';
import { tryClocks } from './clock-trial.js';
import type { Finding, Verdict } from './finding.js';
import { checkSensor } from './sensor.js';

export interface Examination {
  readonly gpus: GpuInfo[];
  readonly findings: Finding[];
}

/** Checks this machine. Clocks are changed only on GPUs with no process, through the agent's journal, and restored. */
export async function examine(
  source: GpuSource,
  signal: AbortSignal,
  onFinding: (finding: Finding) => void,
): Promise<Examination> {
  const findings: Finding[] = [];
  const found = (gpu: number | null, verdict: Verdict): void =>
    onFinding(at(findings, findings.push({ ...verdict, gpu }) - 1));
  const gpuSet = await openGpus(source).catch((error: unknown) => {
    if (!(error instanceof Failure) || error instanceof InputError) throw error;
    found(null, { check: 'driver', result: 'failed', message: error.message });
    return null;
  });
  const gpus = gpuSet?.gpus ?? [];
  const [first] = gpus;
  for (const message of gpuSet?.problems ?? []) found(null, { check: 'driver', result: 'failed', message });
  if (first) {
    const driver = first.info.simulated
      ? 'No driver, but mock GPUs'
      : `Driver ${first.info.driver ?? 'of unknown version'}`;
    found(null, {
      check: 'driver',
      result: 'ok',
      message: `${driver}: ${gpus.map(({ info }) => info.name).join(', ')}.`,
    });
  }
  const journal = gpuSet && journalUnlessBusy(source.stateDir);
  try {
    const nvcc = await checkNvcc(source.stateDir, signal);
    found(null, nvcc);
    for (const [index, gpu] of gpus.entries()) {
      const kernels = gpu.info.simulated || nvcc.result === 'ok';
      for await (const verdict of checkGpu(gpu, {
        ...source,
        timeScale: gpuSet?.timeScale ?? 1,
        journal,
        kernels,
        signal,
      }))
        found(index, verdict);
    }
    return { gpus: gpus.map(({ info }) => info), findings };
  } finally {
    journal?.close();
    await gpuSet?.close();
  }
}

function journalUnlessBusy(stateDir: string): Journal | null {
  try {
    return openJournal(stateDir);
  } catch (error) {
    if (error instanceof JournalBusy) return null;
    throw error;
  }
}

async function checkNvcc(stateDir: string, signal: AbortSignal): Promise<Verdict> {
  try {
    await buildKernels(stateDir, signal, () => undefined);
    return { check: 'nvcc', result: 'ok', message: 'It builds the built-in kernels.' };
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    return { check: 'nvcc', result: 'warning', message: error.message };
  }
}

interface Context {
  readonly stateDir: string;
  readonly timeScale: number;
  readonly journal: Journal | null;
  readonly kernels: boolean;
  readonly signal: AbortSignal;
}

async function* checkGpu(
  gpu: Gpu,
  { stateDir, timeScale, journal, kernels, signal }: Context,
): AsyncGenerator<Verdict, void, void> {
  signal.throwIfAborted();
  try {
    yield await checkSensor(gpu, timeScale);
  } catch (error) {
    if (!(error instanceof GpuError)) throw error;
    return yield { check: 'driver', result: 'failed', message: error.message };
  }
  const { clockControlReason, uuid } = gpu.info;
  if (clockControlReason !== null)
    return yield {
      check: 'clocks',
      result: 'failed',
      message: `${clockControlReason} Jobs run at default clocks.`,
    };
  if (!journal)
    return yield {
      check: 'clocks',
      result: 'skipped',
      message: 'An agent holds the GPUs. Stop it to try their clocks; its jobs go on.',
    };
  const mayBeInUse = await gpu
    .processIds()
    .then(async (ids) => ids.length > 0 || (await staysLoaded(gpu)))
    .catch(() => true);
  if (mayBeInUse || gpusWithJobs(journal).has(uuid)) {
    return yield {
      check: 'clocks',
      result: 'skipped',
      message: 'It is in use, or its processes cannot be listed. Run this again when it is idle.',
    };
  }
  let work: Work | null = null;
  try {
    const kernel = kernels
      ? await prepareWork({ gpu, stateDir, workload: 'compute', command: null, signal }, () => undefined)
      : null;
    await kernel?.(0, 0);
    work = kernel;
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    yield {
      check: 'nvcc',
      result: 'warning',
      message: `The built-in kernels do not run on it. ${error.message}`,
    };
  }
  yield* await tryClocks({ gpu, setter: journalledClocks(journal), timeScale, work });
}
