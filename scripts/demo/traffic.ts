import { setTimeout as sleep } from 'node:timers/promises';
import { mockJobCommand } from '../../agent/gpu/mock/job-command.js';
import { BUILT_IN_KERNELS } from '../../agent/profiler/built-in.js';
import { ACTIVE_STATES } from '../../shared/protocol/job-state.js';
import { pick, seededRandom, uniform } from '../../shared/random.js';
import type { Client } from '../client/client.js';
import { TIME_SCALE } from './cluster.js';

const MOST_ACTIVE = 14;

/** Keeps the demo's queue busy with varied jobs, until the signal aborts. */
export async function keepBusy(client: Client, signal: AbortSignal): Promise<void> {
  const random = seededRandom(1);
  while (!signal.aborted) {
    if ((await client.jobs({ states: ACTIVE_STATES })).length >= MOST_ACTIVE) {
      await sleep(1000, null, { signal }).catch(() => null);
      continue;
    }
    const workload = pick(random, BUILT_IN_KERNELS);
    const estimate = Math.round(uniform(random, 8, 22));
    const deadline = `${Math.round(uniform(random, 50, 80))}s`;
    await client.submit({
      name: workload,
      command: mockJobCommand(workload, estimate * TIME_SCALE, '--progress'),
      workload,
      estimate,
      deadline,
    });
  }
}
