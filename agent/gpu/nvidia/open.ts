import { setMaxListeners } from 'node:events';
import { type Gpu, GpuError, type GpuSet } from '../gpu.js';
import { Health } from './health.js';
import { takeInventory } from './inventory.js';
import { CSV_FORMAT } from './query.js';
import type { Card } from './report.js';
import { Sensors } from './sensors.js';
import { Setter } from './setter.js';
import { SharedQuery } from './shared-query.js';
import { type Answer, type Smi, smiRunner } from './smi.js';

interface Patience {
  /** For one call. Without persistence mode, a healthy one can take many seconds. */
  readonly timeoutSeconds?: number;
  /** Before a silent stream of readings is replaced. */
  readonly stallSeconds?: number;
  /** At most, between tries of a GPU that is out of service. */
  readonly retrySeconds?: number;
}

/** New clocks take up to half a second to show, and some power sensors average over a second. */
const SETTLE_SECONDS = 1.5;

/** This machine's NVIDIA GPUs. It changes nothing, and leaves nothing running until someone watches. */
export async function openNvidiaGpus(patience: Patience = {}): Promise<GpuSet> {
  const { timeoutSeconds = 20, stallSeconds = 10, retrySeconds = 30 } = patience;
  const smi = smiRunner(timeoutSeconds);
  const { cards, problems } = await takeInventory(smi, timeoutSeconds);
  const health = new Health(cards, retrySeconds);
  // Closing cancels queries, but never a change of clocks.
  const closing = new AbortController();
  setMaxListeners(0, closing.signal);
  const query: Smi = (target, args) => smi(target, args, closing.signal);
  const sensors = new Sensors(query, health, stallSeconds);

  function noteFault(card: Card, error: unknown): void {
    if (error instanceof GpuError && ['lost', 'timeout'].includes(error.kind)) health.fail(card, error);
  }

  const processes = new SharedQuery(query, health, {
    args: () => Promise.resolve(['--query-compute-apps=gpu_uuid,pid', CSV_FORMAT]),
    extract: processIdsIn,
    onFailure: noteFault,
  });

  function gpuOf(card: Card): Gpu {
    const setter = new Setter(card, smi);
    const rethrow = (error: unknown): never => {
      noteFault(card, error);
      throw error;
    };
    return {
      get info() {
        return setter.info;
      },
      get fault() {
        return health.faultOf(card)?.message ?? null;
      },
      settleSeconds: SETTLE_SECONDS,
      setClocks: (clocks) => setter.set(clocks).catch(rethrow),
      resetClocks: () => setter.reset().catch(rethrow),
      read: () => sensors.read(card),
      watch: (listener) => sensors.watch(card, listener),
      async processIds() {
        const result = health.faultOf(card) ?? (await processes.ask(card));
        if (result instanceof GpuError) throw result;
        return result;
      },
      environment: () => ({}),
    };
  }

  function close(): Promise<void> {
    sensors.close();
    closing.abort();
    return Promise.resolve();
  }

  return { gpus: cards.map(gpuOf), problems, timeScale: 1, close };
}

export function processIdsIn({ text, exitCode }: Answer, card: Card): number[] | null {
  if (exitCode !== 0) return null;
  const rows = [...text.matchAll(/^(GPU-[\w-]+), *(\d+)\s*$/gm)];
  return [...new Set(rows.filter(([, uuid]) => uuid === card.info.uuid).map(([, , pid]) => Number(pid)))];
}
