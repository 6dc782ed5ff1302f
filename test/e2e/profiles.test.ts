import { join } from 'node:path';
import { expect, it } from 'vitest';
import { scratchDir, wattline, wattlineJson } from '../support/cli.js';
import { startCluster } from '../support/cluster.js';
import { profileOf } from '../support/daemon.js';
import { fileWith } from '../support/files.js';

it('moves a profile from a machine with no daemon to a daemon, whole', async () => {
  const here = { env: { WATTLINE_HOME: scratchDir() }, cwd: scratchDir() };
  const [made] = await wattlineJson(
    ['profile', '--mock', 'a100', '--time-scale', '50', '--workload', 'mixed'],
    here,
  );
  await wattline(['profiles', 'export', '--out', 'all.json'], here);
  const cluster = await startCluster();
  expect((await cluster.run(['profiles', 'import', join(here.cwd, 'all.json')])).stdout).toBe(
    'Imported 1 profile.',
  );
  expect(await cluster.json(['profiles'])).toMatchObject([made]);
  expect((await cluster.run(['profiles'])).stdout).toMatch(/mixed +Mock A100/);
  expect((await cluster.run(['profiles', 'show', 'mixed'])).stdout).toContain('Recommended clocks');
  await cluster.run(['profiles', 'remove', 'mixed']);
  expect(await cluster.json(['profiles'])).toEqual([]);
});

it.for([
  ['{', 'is not JSON'],
  ['{"version":99}', 'A newer Wattline'],
  [JSON.stringify([profileOf('a'), { ...profileOf('b'), points: [] }]), 'Profile 2 of'],
] as const)('imports nothing from a bad file (%#)', async ([text, cause]) => {
  const here = { env: { WATTLINE_HOME: scratchDir() } };
  expect(await wattline(['profiles', 'import', fileWith(text)], here)).toMatchObject({
    exitCode: 2,
    stderr: expect.stringContaining(cause),
  });
  expect(await wattlineJson(['profiles'], here)).toEqual([]);
});
