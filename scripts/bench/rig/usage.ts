// What another process costs, from /proc.

import { readFileSync } from 'node:fs';
import { sum } from '../../../shared/arrays.js';

const TICKS_A_SECOND = 100;

/** With that of the children it has waited for. */
function cpuSeconds(pid: number): number {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').replace(/.*\) /s, '').split(' ');
  return sum(fields.slice(11, 15).map(Number)) / TICKS_A_SECOND;
}

/** The processor time that a process spends during `action`. */
export async function cpuDuring(pid: number | undefined, action: () => Promise<unknown>): Promise<number> {
  const before = cpuSeconds(pid ?? NaN);
  await action();
  return cpuSeconds(pid ?? NaN) - before;
}

export function peakMegabytes(pid: number | undefined): number {
  return (Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) * 1024) / 1e6;
}
