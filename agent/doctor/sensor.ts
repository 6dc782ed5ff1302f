import { setTimeout as sleep } from 'node:timers/promises';
import { mean } from '../../shared/arrays.js';
import { formatWatts } from '../../shared/formats/text.js';
import type { Gpu } from '../gpu/gpu.js';
import { sensorsDisagree } from '../gpu/meter.js';
import type { Verdict } from './finding.js';

const LISTEN_SECONDS = 2;

export async function checkSensor(gpu: Gpu, timeScale: number): Promise<Verdict> {
  const check = 'sensor';
  const readings = [await gpu.read()];
  const unwatch = gpu.watch((reading) => readings.push(reading));
  await sleep(1000 * Math.max(0.2, LISTEN_SECONDS / timeScale));
  unwatch();
  const watts = readings.flatMap((reading) => reading.watts ?? []);
  const counted = readings.filter((reading) => reading.counterJoules !== null);
  if (watts.length === 0 && counted.length === 0) {
    return {
      check,
      result: 'failed',
      message:
        'It gives no power reading. Jobs run, but with unknown energy; to profile or meter, use another GPU.',
    };
  }
  const power = watts.length > 0 ? mean(watts) : null;
  const [first, last] = [counted[0], counted.at(-1)];
  if (!first || !last || first === last) {
    return {
      check,
      result: 'ok',
      message: `${formatWatts(power)}. It has no energy counter that NVML can read, so power readings are integrated.`,
    };
  }
  const byCounter =
    ((last.counterJoules ?? 0) - (first.counterJoules ?? 0)) / (last.atSeconds - first.atSeconds);
  const both = `${formatWatts(power)} by the power sensor, ${formatWatts(byCounter)} by the energy counter.`;
  return sensorsDisagree(byCounter, power)
    ? {
        check,
        result: 'warning',
        message: `${both} They disagree; the counter is used. Check it against a wall meter.`,
      }
    : { check, result: 'ok', message: both };
}
