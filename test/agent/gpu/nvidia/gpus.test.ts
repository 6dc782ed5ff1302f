import { expect, test } from 'vitest';
import { scratchDir, wattline, wattlineJson } from '../../../support/cli.js';
import { CARDS, standInNvidiaSmi } from '../../../support/nvidia-smi.js';

test('lists each GPU with its clock control, in one read-only call', async () => {
  const smi = standInNvidiaSmi(scratchDir(), { cards: ['p100', 'a100', 'rtx3090', 'h100', 'gtx1080'] });
  const gpus = await wattlineJson(['gpus'], { env: smi.env });
  expect(gpus).toMatchObject([
    {
      uuid: smi.uuids[0],
      driver: '470.256.02',
      watts: 27,
      clockControl: 'application',
      settableMemMhz: [715],
    },
    { name: 'NVIDIA A100-SXM4-40GB', watts: 52, clockControl: 'locked', settableMemMhz: [1215] },
    { watts: 24, clockControl: 'locked', settableMemMhz: [9751, 5001, 405] },
    { watts: 70, clockControl: 'locked', settableMemMhz: [2619] },
    { clockControl: 'none', clockControlReason: expect.stringContaining('Pascal GeForce') },
  ]);
  expect(gpus[1].supportedClocks).toHaveLength(81);
  expect(smi.calls()).toEqual(['-q -x']);
});

test('says why a GPU has no clock control', async () => {
  const cards = [
    CARDS.a100,
    { ...CARDS.a100, mig: true },
    { ...CARDS.a100, vgpu: true, idleWatts: null, table: [] },
  ];
  const { stdout } = await wattline(['gpus'], { env: standInNvidiaSmi(scratchDir(), { cards }).env });
  expect(stdout).toMatch(/A100-SXM4-40GB +595.71.05 +52 W +locked +210 to 1410 +1215/);
  expect(stdout).toMatch(/MIG is on.*\n.*vGPU/);
});

test('one lost GPU does not hide the others', async () => {
  const smi = standInNvidiaSmi(scratchDir(), { cards: ['a100', 'a100', 'a100'] });
  smi.breakGpu(0, { lost: true });
  const { stdout, stderr } = await wattline(['gpus', '--json'], { env: smi.env });
  expect(JSON.parse(stdout)).toMatchObject([{ uuid: smi.uuids[1] }, { uuid: smi.uuids[2] }]);
  expect(stderr).toMatch(/^GPU 0 could not be listed.*GPU is lost/);
});

test('a warning on stderr or a report above 1 MB changes nothing', async () => {
  const coresMhz = Array.from({ length: 8000 }, (_, i) => 9000 - i);
  const cards = Array(3).fill({ ...CARDS.a100, table: [{ memMhz: 1215, coresMhz }] });
  const large = standInNvidiaSmi(scratchDir(), { cards });
  expect(await wattlineJson(['gpus'], { env: large.env })).toHaveLength(3);
  expect(large.calls()).toContain('-i 2 -q -x');

  const smi = standInNvidiaSmi(scratchDir(), { cards: ['p100', 'h100'] });
  const clean = await wattlineJson(['gpus'], { env: smi.env });
  smi.breakMachine({ stderr: 'WARNING: infoROM is corrupted at gpu 0000:01:00.0' });
  expect(await wattlineJson(['gpus'], { env: smi.env })).toEqual(clean);
});

test.each([
  ['Failed to initialize NVML: Driver/library version mismatch', 18, 'Reboot'],
  [
    "NVIDIA-SMI has failed because it couldn't communicate with the NVIDIA driver.",
    9,
    'installed and loaded',
  ],
  ['No devices were found', 6, 'no working GPU'],
])('"%s" gets one message with the next step', async (text, exitCode, advice) => {
  const smi = standInNvidiaSmi(scratchDir(), { cards: ['a100'] });
  smi.breakMachine({ driverError: { text, exitCode } });
  const result = await wattline(['gpus', '--json'], { env: smi.env });
  expect(result).toMatchObject({ exitCode: 1, stdout: '', stderr: expect.stringContaining(advice) });
  expect(result.stderr).toMatch(/--mock a100:4\.$/);
});

test('a missing nvidia-smi points to the mock', async () => {
  const env = { PATH: scratchDir() };
  const result = await wattline(['gpus'], { env });
  expect(result.exitCode).toBe(1);
  expect(result.stderr).toMatch(/^nvidia-smi is not on PATH.*\n.*--mock a100:4\.$/);
  expect(await wattlineJson(['gpus', '--mock', 'a100:4'], { env })).toMatchObject(
    Array(4).fill({ simulated: true }),
  );
});
