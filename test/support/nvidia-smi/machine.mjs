// The state and physics of the stand-in's GPUs. Plain JavaScript, so that each call starts quickly.
import { readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

export function load(dir, name) {
  return JSON.parse(readFileSync(join(dir, `${name}.json`), 'utf8'));
}

export function save(dir, name, value) {
  const draft = join(dir, `${name}.${process.pid}.draft`);
  writeFileSync(draft, JSON.stringify(value));
  renameSync(draft, join(dir, `${name}.json`));
}

export function isAlive(pid) {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

/** The test jobs that run on a card. */
export function jobsOn(dir, card) {
  return readdirSync(join(dir, 'jobs'))
    .map((name) => name.split('_').map(Number))
    .filter(([index, pid]) => index === card.index && isAlive(pid))
    .map(([, pid, computeShare]) => ({ pid, computeShare }));
}

function topClocks(card) {
  return { coreMhz: card.table[0]?.coresMhz[0] ?? 1000, memMhz: card.table[0]?.memMhz ?? 1000 };
}

/** The clocks under load, or null if nothing is set. A lock overrides application clocks. */
export function changedClocks(dir, card) {
  const { application, coreLockMhz, memoryLockMhz } = load(dir, `gpu-${card.index}`);
  if (!application && !coreLockMhz && !memoryLockMhz) return null;
  const base = application ?? topClocks(card);
  return { coreMhz: coreLockMhz ?? base.coreMhz, memMhz: memoryLockMhz ?? base.memMhz };
}

function loadedClocks(dir, card) {
  const top = topClocks(card);
  const clocks = changedClocks(dir, card) ?? top;
  return { ...clocks, core: clocks.coreMhz / top.coreMhz, memory: clocks.memMhz / top.memMhz };
}

/** Run time as a multiple of that at the top clocks. */
export function slowdown(dir, card, computeShare) {
  const { core, memory } = loadedClocks(dir, card);
  return computeShare / core + (1 - computeShare) / memory;
}

/** Voltage is flat up to 70% of the top clock and rises above it, so energy is U-shaped in the clock. */
export function sense(dir, card) {
  const { coreMhz, memMhz, core, memory } = loadedClocks(dir, card);
  const busy = jobsOn(dir, card).length > 0;
  const voltage = 0.75 + (0.25 * Math.max(0, core - 0.7)) / 0.3;
  const share = busy ? 0.85 * core * voltage ** 2 + 0.15 * memory : 0;
  const idleCoreMhz = load(dir, `gpu-${card.index}`).coreLockMhz ?? card.table[0]?.coresMhz.at(-1);
  return {
    watts: card.idleWatts === null ? null : card.idleWatts + (card.fullWatts - card.idleWatts) * share,
    coreMhz: busy ? coreMhz : idleCoreMhz,
    memMhz,
    busy,
  };
}
