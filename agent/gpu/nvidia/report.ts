import { parseStringPromise } from 'xml2js';
import { type Clocks, clocksSchema, type GpuInfo, gpuInfoSchema } from '../../../shared/protocol/gpu.js';
import { architectureOf, type ClockMethod, controlOf } from './control.js';
import { quantity } from './smi.js';

/** One GPU, as `nvidia-smi -q -x` described it. */
export interface Card {
  readonly info: GpuInfo;
  /** How messages name it. */
  readonly label: string;
  /** How its generation sets clocks, whether or not it can do so now. */
  readonly method: ClockMethod;
  /** Its plain `power.draw` is the mean of the last second, as from Ampere on, the GA100 chip aside. */
  readonly averagesPower: boolean;
  /** The driver's request for a reset or reboot, or null. */
  readonly recovery: string | null;
}

/** The XML in nvidia-smi's output, in the shape that node-nvidia-smi gives. Null if there is none, or it is damaged. */
export async function parseReport(text: string): Promise<unknown> {
  const xml = /<nvidia_smi_log>.*<\/nvidia_smi_log>/s.exec(text)?.[0];
  if (!xml) return null;
  return parseStringPromise(xml, { explicitArray: false, trim: true }).catch(() => null);
}

/** How many GPUs the machine has, also in a report on one of them. */
export function attachedGpus(report: unknown): number | null {
  return quantity(textAt(report, 'nvidia_smi_log', 'attached_gpus'));
}

/** The report's GPUs in order, null for one that it fails to identify. */
export function cardsOf(report: unknown, firstIndex = 0): (Card | null)[] {
  const log = nodeAt(report, 'nvidia_smi_log');
  const versions = [textAt(log, 'driver_version'), textAt(log, 'kmd_version')];
  const driver = versions.find((version) => /^\d[\d.]{0,30}$/.test(version ?? '')) ?? null;
  return listAt(log, 'gpu').map((gpu, offset) => cardOf(gpu, firstIndex + offset, driver));
}

function cardOf(gpu: unknown, index: number, driver: string | null): Card | null {
  const uuid = textAt(gpu, 'uuid') ?? '';
  if (!/^GPU-[\w-]+$/.test(uuid)) return null;
  const name = textAt(gpu, 'product_name');
  const supportedClocks = clockTable(gpu);
  const architecture = architectureOf(
    textAt(gpu, 'product_architecture'),
    textAt(gpu, 'pci', 'pci_device_id'),
  );
  const { method, ...control } = controlOf({
    architecture,
    geforce: /geforce/i.test(`${textAt(gpu, 'product_brand')} ${name}`) && !/titan/i.test(name ?? ''),
    mig: textAt(gpu, 'mig_mode', 'current_mig') === 'Enabled',
    vgpuGuest: /^vgpu$/i.test(textAt(gpu, 'gpu_virtualization_mode', 'virtualization_mode') ?? ''),
    hasApplicationClocks: quantity(textAt(gpu, 'default_applications_clocks', 'graphics_clock')) !== null,
    memClocksMhz: [...new Set(supportedClocks.map((clocks) => clocks.memMhz))],
    currentMemMhz: quantity(textAt(gpu, 'clocks', 'mem_clock')),
  });
  const { data: info } = gpuInfoSchema.safeParse({
    uuid,
    name,
    driver,
    minorNumber: quantity(textAt(gpu, 'minor_number')),
    memoryMib: quantity(textAt(gpu, 'fb_memory_usage', 'total')),
    watts: wattsOf(gpu),
    ...control,
    supportedClocks,
    simulated: false,
  });
  if (!info) return null;
  const resetRequired = textAt(gpu, 'gpu_reset_status', 'reset_required') === 'Yes';
  return {
    info,
    label: `GPU ${index} (${info.name}, ${uuid.slice(0, 12)}…)`,
    method,
    averagesPower: /Ampere|Ada|Hopper/.test(architecture ?? '') && !/\bA(100|800|30)\b/.test(info.name),
    recovery: resetRequired ? 'Reset' : recoveryOf(textAt(gpu, 'gpu_recovery_action')),
  };
}

/** A `gpu_recovery_action` that takes the GPU out of service, or null. */
export function recoveryOf(action: string | null | undefined): string | null {
  return action && /reset|reboot/i.test(action) ? action : null;
}

/** Highest first. */
function clockTable(gpu: unknown): Clocks[] {
  return listAt(nodeAt(gpu, 'supported_clocks'), 'supported_mem_clock')
    .flatMap((memory) => {
      const value = textAt(memory, 'value');
      const memMhz = value === 'N/A' ? 0 : quantity(value);
      const cores = new Set(listAt(memory, 'supported_graphics_clock').map((core) => quantity(textAt(core))));
      return [...cores].flatMap((coreMhz) => clocksSchema.safeParse({ coreMhz, memMhz }).data ?? []);
    })
    .sort((a, b) => b.memMhz - a.memMhz || b.coreMhz - a.coreMhz);
}

// The DTD version does not tell the layouts apart. `module_power_readings` has the same children, but counts the CPU too.
function wattsOf(gpu: unknown): number | null {
  const readings = nodeAt(gpu, 'gpu_power_readings') ?? nodeAt(gpu, 'power_readings');
  const draws = ['instant_power_draw', 'power_draw', 'average_power_draw'];
  return draws.map((draw) => quantity(textAt(readings, draw))).find((watts) => watts !== null) ?? null;
}

function nodeAt(node: unknown, ...path: string[]): unknown {
  return path.reduce<unknown>(
    (parent, name) =>
      typeof parent === 'object' && parent ? (parent as Record<string, unknown>)[name] : undefined,
    node,
  );
}

function textAt(node: unknown, ...path: string[]): string | null {
  const text = nodeAt(node, ...path);
  return typeof text === 'string' ? text : null;
}

/** xml2js gives a list only where an element repeats. */
function listAt(node: unknown, name: string): unknown[] {
  return [nodeAt(node, name) ?? []].flat();
}
