import { messageOf } from '../../shared/errors.js';
import type { Clocks } from '../../shared/protocol/gpu.js';
import { type Gpu, GpuError } from '../gpu/gpu.js';
import type { Journal } from './journal.js';

/** The only way to change a GPU's clocks. Locks cannot be read back, so the journal is the only record of them. */
export interface ClockSetter {
  /** Null returns to the default clocks; that does nothing if they were not changed. Throws a GpuError. */
  set(gpu: Gpu, clocks: Clocks | null): Promise<void>;
}

export function journalledClocks(journal: Journal): ClockSetter {
  const turns = new Map<string, Promise<unknown>>();

  async function change(gpu: Gpu, clocks: Clocks | null): Promise<void> {
    const { uuid } = gpu.info;
    const wasChanged = journal.changedGpus().includes(uuid);
    if (!clocks) {
      if (!wasChanged) return;
      await gpu.resetClocks();
      journal.clearChanged(uuid);
      return;
    }
    if (!wasChanged) journal.markChanged(uuid);
    try {
      await gpu.setClocks(clocks);
    } catch (error) {
      const untouched = error instanceof GpuError && ['permission', 'unsupported'].includes(error.kind);
      if (untouched && !wasChanged) journal.clearChanged(uuid);
      throw error;
    }
  }

  return {
    set(gpu, clocks) {
      const turn = (turns.get(gpu.info.uuid) ?? Promise.resolve()).then(() => change(gpu, clocks));
      turns.set(
        gpu.info.uuid,
        turn.catch(() => null),
      );
      return turn;
    },
  };
}

/** Restores the default clocks on each GPU. Returns a message for each that failed; those stay in the journal. */
export async function restoreClocks(setter: ClockSetter, gpus: readonly Gpu[]): Promise<string[]> {
  const results = await Promise.allSettled(gpus.map((gpu) => setter.set(gpu, null)));
  return results.flatMap((result) => (result.status === 'rejected' ? [messageOf(result.reason)] : []));
}
