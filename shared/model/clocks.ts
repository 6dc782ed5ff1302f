import type { Clocks, GpuInfo } from '../protocol/gpu.js';

/** Null stands for the default clocks. */
export function sameClocks(a: Clocks | null, b: Clocks | null): boolean {
  return a?.coreMhz === b?.coreMhz && a?.memMhz === b?.memMhz;
}

/** The clocks alone, without the other fields of a sample or point. */
export function clocksOf({ coreMhz, memMhz }: Clocks): Clocks {
  return { coreMhz, memMhz };
}

export function clocksKey(clocks: Clocks): string {
  return `${clocks.coreMhz}/${clocks.memMhz}`;
}

export function formatClocks(clocks: Clocks | null): string {
  return clocks ? `${clocksKey(clocks)} MHz` : 'default clocks';
}

/** The settings that a job on this GPU can be given. */
export function settableClocks(gpu: GpuInfo): Clocks[] {
  if (gpu.clockControl === 'none') return [];
  return gpu.supportedClocks.filter((clocks) => gpu.settableMemMhz.includes(clocks.memMhz));
}
