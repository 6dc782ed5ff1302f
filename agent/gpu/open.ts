import type { GpuSet } from './gpu.js';

export interface GpuSource {
  /** Mock GPUs, such as `a100:4`. Without it, the machine's NVIDIA GPUs. */
  readonly mock?: string | undefined;
  readonly timeScale?: number | undefined;
  /** The agent's state directory. Mock GPUs keep their clocks in it, so that they outlive a crash as real ones do. */
  readonly stateDir: string;
}

export async function openGpus({ mock, timeScale = 1, stateDir }: GpuSource): Promise<GpuSet> {
  if (mock === undefined) return (await import('./nvidia/open.js')).openNvidiaGpus();
  return (await import('./mock/open.js')).openMockGpus({ spec: mock, timeScale, stateDir });
}
