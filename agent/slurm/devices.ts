import type { GpuInfo } from '../../shared/protocol/gpu.js';

/** `/dev/nvidia[0-1,4]` and `/dev/nvidia0,/dev/nvidia1`, as single paths. */
function expand(files: string): string[] {
  return (files.match(/(?:\[[^\]]*\]|[^,])+/g) ?? []).flatMap((file) => {
    const [, stem, ranges] = /^(.*)\[([\d,-]+)\]$/.exec(file) ?? [];
    return (
      ranges?.split(',').flatMap((range) => {
        const [first = 0, last = first] = range.split('-').map(Number);
        return Array.from(
          { length: Math.min(1024, last - first + 1) },
          (_, offset) => `${stem}${first + offset}`,
        );
      }) ?? [file]
    );
  });
}

/**
 * The GPU for each of Slurm's numbers, from the output of `slurmd -G`. A number is a place in Slurm's own list of device
 * files, which need not follow nvidia-smi's order. A file's name ends in the GPU's minor number. Null is a MIG instance,
 * or a device that is not one of `gpus`.
 */
export function mapDevices(listing: string, gpus: readonly GpuInfo[]): (string | null)[] {
  return [...listing.matchAll(/Gres Name=gpu .*?Count=(\d+) .*?File=(\S+)/g)].flatMap(
    ([, count, files = '']) => {
      const paths = expand(files);
      // A MIG instance is several files, and counts once.
      if (paths.length !== Number(count)) return Array<null>(Math.min(1024, Number(count))).fill(null);
      return paths.map((path) => {
        const minor = Number(/\/[a-z]+(\d+)$/.exec(path)?.[1]);
        const [only, other] = gpus.filter(({ minorNumber }) => minorNumber === minor);
        return only && !other ? only.uuid : null;
      });
    },
  );
}

/** The UUIDs of a hook's GPU numbers, or null unless every one is known. */
export function uuidsOf(numbers: string, devices: readonly (string | null)[]): string[] | null {
  const uuids = numbers
    .split(',')
    .map((word) => (/^\d+$/.test(word) ? devices[Number(word)] : devices.find((uuid) => uuid === word)));
  return uuids.every((uuid) => typeof uuid === 'string') ? [...new Set(uuids)] : null;
}
