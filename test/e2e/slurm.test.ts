import { statSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect, it, onTestFinished } from 'vitest';
import { mockClocks } from '../../agent/gpu/mock/control.js';
import { MOCK_VARIABLE, mockDir } from '../../agent/gpu/mock/files.js';
import { mockJobCommand } from '../../agent/gpu/mock/job-command.js';
import { modelsOf } from '../../agent/gpu/mock/models.js';
import { mockProfile } from '../../scripts/bench/rig/mock-profile.js';
import { slurmObstacle, startSlurm } from '../../scripts/bench/rig/slurm.js';
import { formatCommand } from '../../shared/formats/job.js';
import { wattline } from '../support/cli.js';
import { startCluster } from '../support/cluster.js';
import { fileWith } from '../support/files.js';
import { lacking } from '../support/tools.js';

it(
  'chooses clocks and meters jobs under real Slurm, and never harms it',
  { timeout: 300_000 },
  async (context) => {
    const obstacle = slurmObstacle();
    if (obstacle) lacking(context, obstacle);
    const cluster = await startCluster();
    const { dir, client } = cluster;
    const socket = join(dir, 'socket');
    const { conf } = JSON.parse(
      (await wattline(['slurm', 'setup', '--write', '--json', '--dir', dir, '--socket', socket])).stdout,
    );
    // Slurm's GPU 0 is the machine's last.
    const slurm = await startSlurm(join(dir, 'slurm'), conf, [3, 2, 1, 0]);
    onTestFinished(() => slurm.stop());
    const tool = async (name: string, ...args: string[]) =>
      (await execa(name, args, { env: slurm.env, cwd: dir })).stdout;
    const startAgent = () =>
      cluster.addAgent(
        'n1',
        ['--slurm', '--socket', socket, '--mock', 'a100:4', '--config', fileWith('[slurm]\nnodeName = "n1"')],
        { env: slurm.env },
      );
    const agent = await startAgent();
    const uuids = (await client.nodes())[0]!.gpus.map(({ uuid }) => uuid);
    const changed = () => Object.values(mockClocks(agent.stateDir)).filter(Boolean);
    await client.call('POST', '/v1/profiles', [mockProfile((await modelsOf('a100'))[0]!, 'mixed')]);
    expect(statSync(socket).mode & 0o077).toBe(0);

    // As Slurm's device cgroup would, this confines the job to the GPU behind its device file.
    const onItsGpu = `set -- ${uuids.toReversed().join(' ')}; shift $SLURM_JOB_GPUS; CUDA_VISIBLE_DEVICES=$1 ${MOCK_VARIABLE}=${mockDir(agent.stateDir)}`;
    const sbatch = (seconds: number, ...flags: string[]) =>
      tool(
        'sbatch',
        '--parsable',
        '--gres=gpu:1',
        ...flags,
        `--wrap=${onItsGpu} ${formatCommand(mockJobCommand('mixed', seconds))}`,
      );
    const jobOf = async (slurmId: string) => (await client.jobs()).find((job) => job.slurm?.id === slurmId);
    const endOf = async (slurmId: string) => {
      await expect
        .poll(() => jobOf(slurmId), { timeout: 90_000 })
        .toMatchObject({ endedAt: expect.any(String) });
      return (await jobOf(slurmId))!;
    };
    const optIn = '--comment=wattline workload=mixed estimate=12s';

    const [slackId, tightId, plainId] = [
      await sbatch(12, optIn, '--time=10'),
      await sbatch(45, '--comment=wattline workload=mixed estimate=50s', '--time=1'),
      await sbatch(12),
    ];
    const doomedId = await sbatch(200, optIn, '--time=10', '--deadline=now+1hour');
    await expect
      .poll(() => jobOf(doomedId))
      .toMatchObject({ clocks: { memMhz: 1593 }, timeLimitSeconds: 600, deadline: expect.any(String) });
    const doomedGpu = (await jobOf(doomedId))!.gpus[0]!;
    await tool('scancel', doomedId);
    expect(await endOf(doomedId)).toMatchObject({ state: 'cancelled' });
    expect(mockClocks(agent.stateDir)[doomedGpu]).toBeNull();

    const [slack, plain] = [await endOf(slackId), await endOf(plainId)];
    expect(slack).toMatchObject({ state: 'succeeded', gpus: [uuids[3]], observedClocks: slack.clocks });
    expect(plain).toMatchObject({
      state: 'succeeded',
      clocks: null,
      observedClocks: { coreMhz: 1410 },
      reason: expect.stringContaining('did not opt in'),
    });
    expect(slack.clocks!.coreMhz).toBeLessThan(1200);
    expect(slack.joules).toBeLessThan(0.9 * plain.joules!);
    expect((await cluster.run(['jobs'])).stdout).toContain(`Slurm job ${slackId}`);
    expect((await cluster.run(['cancel', `${(await jobOf(tightId))!.id}`])).stderr).toContain(
      `scancel ${tightId}`,
    );

    await cluster.stopDaemon('SIGKILL');
    const aloneId = await sbatch(4, optIn, '--time=10');
    await expect.poll(changed).toHaveLength(1);
    await expect.poll(changed).toHaveLength(0);
    await cluster.resumeDaemon();
    expect((await endOf(aloneId)).savedJoules).toBeGreaterThan(0);

    const tight = await endOf(tightId);
    expect(tight).toMatchObject({
      state: 'succeeded',
      clocks: null,
      reason: expect.stringContaining('no margin'),
    });
    expect(await tool('squeue', '-h', '-t', 'all', '-j', tightId, '-o', '%T')).toBe('COMPLETED');

    const orphanId = await sbatch(4, optIn, '--time=10');
    await expect.poll(changed).toHaveLength(1);
    await agent.end('SIGKILL');
    const unseenId = await sbatch(1, optIn);
    await expect
      .poll(() => tool('squeue', '-h', '-t', 'all', '-j', `${orphanId},${unseenId}`, '-o', '%T'), {
        interval: 300,
      })
      .toBe('COMPLETED\nCOMPLETED');
    expect(await tool('sinfo', '-h', '-o', '%t')).toBe('idle');
    await startAgent();
    expect(await endOf(orphanId)).toMatchObject({ state: 'succeeded' });
    expect(changed()).toEqual([]);
  },
);
