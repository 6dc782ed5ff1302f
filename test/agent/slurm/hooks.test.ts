import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { mockClocks } from '../../../agent/gpu/mock/control.js';
import { modelsOf } from '../../../agent/gpu/mock/models.js';
import { mockProfile } from '../../../scripts/bench/rig/mock-profile.js';
import { scratchDir, wattline } from '../../support/cli.js';
import { startCluster } from '../../support/cluster.js';
import { fileWith } from '../../support/files.js';

/** An agent under a stand-in squeue that prints the file `queue`. */
async function slurmNode() {
  const cluster = await startCluster();
  const { dir, client } = cluster;
  const socket = join(dir, 'socket');
  const tools = {
    slurmd: 'echo Gres Name=gpu Type=a Count=2 Index=0 "File=/dev/nvidia[0-1]"',
    squeue: `cat ${dir}/queue`,
  };
  for (const [name, body] of Object.entries(tools))
    writeFileSync(join(dir, name), `#!/bin/sh\n${body}\n`, { mode: 0o755 });
  const flags = [
    '--slurm',
    '--socket',
    socket,
    '--mock',
    'a100:2',
    '--config',
    fileWith('[slurm]\npoll = "1s"'),
  ];
  const startAgent = () => cluster.addAgent('n1', flags, { env: { PATH: `${dir}:${process.env.PATH}` } });
  const agent = await startAgent();
  await client.call('POST', '/v1/profiles', [mockProfile((await modelsOf('a100'))[0]!, 'memory')]);
  return {
    ...cluster,
    agent,
    startAgent,
    running: (...ids: number[]) =>
      writeFileSync(
        join(dir, 'queue'),
        ids.map((id) => `${id}|RUNNING|UNLIMITED|UNLIMITED|N/A|1|0||||\n`).join(''),
      ),
    prolog: (id: number, gpus: string) =>
      wattline(['slurm', 'prolog', '--socket', socket], {
        env: {
          SLURM_JOB_ID: `${id}`,
          SLURM_JOB_USER: 'nobody',
          SLURM_JOB_GPUS: gpus,
          SLURM_JOB_COMMENT: 'wattline workload=memory',
        },
      }),
    changed: () => Object.values(mockClocks(agent.stateDir)).filter(Boolean).length,
  };
}

it('restores the clocks when the epilog never comes, and takes no job from the queue', async () => {
  const node = await slurmNode();
  node.running(7);
  await node.prolog(7, '0,1');
  await expect.poll(node.changed).toBe(2);
  await expect(node.client.submit({ command: ['true'] })).rejects.toThrow('No node has 1 GPU');
  const scrape = async () =>
    (
      await fetch(`${node.url}/metrics`, { headers: { authorization: `Bearer ${node.tokenOf('admin')}` } })
    ).text();
  await expect.poll(scrape).toContain('slurm_job_id="7"');
  node.running();
  expect(await node.client.wait(1)).toMatchObject({
    state: 'lost',
    user: 'nobody',
    joules: expect.any(Number),
  });
  expect(node.changed()).toBe(0);
  expect((await node.json(['report', '--by', 'job'])).rows).toMatchObject([{ key: '1', slurmJobId: '7' }]);
});

it('leaves a shared GPU alone, and counts its energy once', async () => {
  const node = await slurmNode();
  node.running(7, 8);
  await node.prolog(7, '0');
  await expect.poll(node.changed).toBe(1);
  await node.prolog(8, '0');
  expect(node.changed()).toBe(0);
  const shared = { clocks: null, reason: expect.stringContaining('shared') };
  await expect
    .poll(() => node.client.jobs())
    .toMatchObject([
      { ...shared, joules: expect.any(Number) },
      { ...shared, joules: null },
    ]);
});

it('keeps default clocks while Slurm does not tell the limit, and for a GPU that it cannot name', async () => {
  const node = await slurmNode();
  await node.prolog(7, '0');
  await node.prolog(8, '5');
  await expect
    .poll(() => node.client.jobs())
    .toMatchObject([{ joules: expect.any(Number) }, { gpus: [], reason: expect.stringContaining('MIG') }]);
  expect(node.changed()).toBe(0);
  node.running(7, 8);
  await expect.poll(node.changed).toBe(1);
});

it('exits 0 with no agent, with one that hangs, and with a wrong flag', async () => {
  const socket = join(scratchDir(), 'socket');
  const hook = (...flags: string[]) => wattline(['slurm', 'prolog', '--socket', socket, ...flags]);
  expect(await hook()).toMatchObject({ exitCode: 0, stderr: expect.stringContaining('no agent listens') });
  const mute = createServer().listen(socket);
  onTestFinished(() => void mute.close());
  expect(await hook()).toMatchObject({ exitCode: 0, stderr: expect.stringContaining('did not answer') });
  expect((await hook('--nonsense')).exitCode).toBe(0);
});

it("has the next hook restore a killed agent's clocks, and charges its job only until Slurm ended it", async () => {
  const node = await slurmNode();
  node.running(7);
  await node.prolog(7, '0');
  await expect.poll(node.changed).toBe(1);
  await node.agent.end('SIGKILL');
  const endedAt = Math.ceil(Date.now() / 1000);
  writeFileSync(join(node.dir, 'queue'), `7|COMPLETED|UNLIMITED|UNLIMITED|N/A|1|0|${endedAt}|||\n`);
  expect((await node.prolog(8, '0')).exitCode).toBe(0);
  expect(node.changed()).toBe(0);
  await expect.poll(() => Date.now() / 1000).toBeGreaterThan(endedAt + 3);
  await node.startAgent();
  const job = await node.client.wait(1);
  expect(job.state).toBe('succeeded');
  expect(Date.parse(job.endedAt!) / 1000).toBeLessThan(endedAt + 2);
});
