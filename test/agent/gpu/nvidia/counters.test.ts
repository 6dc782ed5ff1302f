import { expect, it, onTestFinished } from 'vitest';
import type { Reading } from '../../../../agent/gpu/gpu.js';
import { startMeter } from '../../../../agent/gpu/meter.js';
import { monotonicSeconds } from '../../../../shared/monotonic.js';
import { standInNvml } from '../../../support/nvml.js';
import { install, open } from './machine.js';

async function watched() {
  install({ cards: ['a100'] });
  const { gpu } = await open({ stallSeconds: 2 });
  const readings: Reading[] = [];
  onTestFinished(gpu.watch((reading) => readings.push(reading)));
  return { gpu, readings, counter: () => readings.at(-1)?.counterJoules };
}

it("meters with NVML's counter where there is one", async (context) => {
  standInNvml(context, '180');
  const { gpu, readings, counter } = await watched();
  await expect.poll(counter).toBeGreaterThan(2 ** 40 / 1000);
  const meter = startMeter(gpu);
  const [from, count] = [monotonicSeconds(), readings.length];
  await expect.poll(() => readings.length).toBeGreaterThan(count + 30);
  const { joules, method } = await meter.stop();
  expect(method).toBe('counter');
  // The stand-in's power sensor reads far less, so this is the counter's figure.
  expect(joules! / (monotonicSeconds() - from)).toBeCloseTo(180, -1.8);
});

it.for(['hang', 'crash'])(
  'goes on with power readings when NVML meets a %s, and returns to the counter',
  async (fault, context) => {
    const setMode = standInNvml(context, '180');
    const { gpu, counter } = await watched();
    await expect.poll(counter).toBeGreaterThan(0);
    setMode(fault);
    await expect.poll(counter).toBeNull();
    expect(gpu.fault).toBeNull();
    setMode('180');
    await expect.poll(counter).toBeGreaterThan(0);
  },
);

it('never takes a frozen counter for a reading, however often its reader is restarted', async (context) => {
  standInNvml(context, 'frozen');
  const { readings } = await watched();
  await expect
    .poll(() => (readings.at(-1)?.atSeconds ?? 0) - (readings[0]?.atSeconds ?? 0))
    .toBeGreaterThan(6);
  expect(readings.filter(({ counterJoules }) => counterJoules !== null)).toEqual([]);
});
