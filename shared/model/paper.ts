import type { PaperParameters } from '../protocol/profile.js';

// The equations of Mei et al., "Energy-aware Task Scheduling with Deadline Constraint in DVFS-enabled
// Heterogeneous Clusters" (arXiv 2104.00486).
//   p0     power that no clock changes       work   time that scales with the clocks (the paper's D)
//   gamma  power of the memory clock         delta  the share of `work` that follows the core clock
//   c      power of the core                 t0     time that no clock changes

/** Core voltage, core clock and memory clock, each as a ratio to its default. */
export interface PaperSetting {
  readonly voltage: number;
  readonly core: number;
  readonly mem: number;
}

/** The highest core clock that is stable at `voltage`, which is 0.5 or more. */
export function g1(voltage: number): number {
  return Math.sqrt((voltage - 0.5) / 2) + 0.5;
}

/** The least voltage that allows `core`. */
export function g1Inverse(core: number): number {
  return 2 * Math.max(0, core - 0.5) ** 2 + 0.5;
}

export function paperPower({ p0, gamma, c }: PaperParameters, { voltage, core, mem }: PaperSetting): number {
  return p0 + gamma * mem + c * voltage ** 2 * core;
}

export function paperTime({ work, delta, t0 }: PaperParameters, { core, mem }: PaperSetting): number {
  return work * (delta / core + (1 - delta) / mem) + t0;
}
