import { execa } from 'execa';
import { onTestFinished } from 'vitest';
import { gpuEnvironment } from '../../agent/gpu/gpu.js';
import { openMockGpus } from '../../agent/gpu/mock/open.js';
import { scratchDir } from './cli.js';

/** Mock GPUs in this process, and a way to run a command on one. */
export async function mockMachine(spec: string, timeScale = 1, stateDir = scratchDir()) {
  const set = await openMockGpus({ spec, timeScale, stateDir });
  onTestFinished(() => set.close());
  const gpu = set.gpus[0]!;
  const run = ([file, ...args]: string[], on = [gpu]) =>
    execa(file!, args, { env: gpuEnvironment(on), extendEnv: false, reject: false });
  return { ...set, gpu, stateDir, run };
}
