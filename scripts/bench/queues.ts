// Wattline beside task-spooler and tuned Slurm, each with four slots.

import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { quantile } from '../../shared/arrays.js';
import { formatCommand } from '../../shared/formats/job.js';
import { monotonicSeconds } from '../../shared/monotonic.js';
import { wattlineCommand } from '../../shared/package.js';
import { ACTIVE_STATES } from '../../shared/protocol/job-state.js';
import { seededRandom, uniform } from '../../shared/random.js';
import { BARE_NODE, inScratchDir, judge, medianMs, output } from './harness.js';
import { until } from './rig/processes.js';
import { slurmObstacle, startSlurm } from './rig/slurm.js';
import { Rig } from './rig/wattline.js';

const SAMPLES = 20;
const DRAIN_JOBS = 200;

interface Queue {
  submit(command: string[]): unknown;
  isEmpty(): Promise<boolean> | boolean;
}

interface Figures {
  readonly startMs: number;
  readonly drainSeconds: number;
}

async function measureQueue(name: string, dir: string, queue: Queue): Promise<Figures> {
  const random = seededRandom(1);
  const latencies: number[] = [];
  for (let sample = 0; sample < SAMPLES; sample++) {
    // Out of step with any scheduler's timer.
    await sleep(uniform(random, 0, 1000));
    const file = join(dir, `${name}-${sample}`);
    const submittedMs = performance.timeOrigin + performance.now();
    await queue.submit(['sh', '-c', `date +%s%N > ${file}`]);
    latencies.push(
      (await until('a job to start', () => Number(readFileSync(file, 'utf8')))) / 1e6 - submittedMs,
    );
    await until('it to end', () => queue.isEmpty());
  }
  const startedAt = monotonicSeconds();
  for (let job = 0; job < DRAIN_JOBS; job++) await queue.submit(['true']);
  await until('the queue to drain', () => queue.isEmpty(), 600);
  const figures = { startMs: quantile(latencies, 0.5), drainSeconds: monotonicSeconds() - startedAt };
  console.log(
    `${name}: a job starts after ${figures.startMs.toFixed(1)} ms; ${DRAIN_JOBS} drain in ${figures.drainSeconds.toFixed(2)} s`,
  );
  return figures;
}

function wattline(): Promise<Figures> {
  return Rig.run('', async (rig) => {
    rig.startAgent('node', ['--mock', 'a100:4']);
    await rig.online(1);
    const client = rig.client();
    const figures = await measureQueue('Wattline', rig.dir, {
      submit: (command) => client.submit({ command }),
      isEmpty: async () => (await client.jobs({ states: ACTIVE_STATES, limit: 1 })).length === 0,
    });
    judge(
      'jobs that succeeded',
      (await client.jobs({ states: ['succeeded'] })).length,
      'at least',
      SAMPLES + DRAIN_JOBS,
    );
    const env = { WATTLINE_URL: rig.url, WATTLINE_TOKEN: rig.token('admin') };
    const [bare = NaN, submit = NaN] = medianMs(
      31,
      () => output(BARE_NODE),
      () => output(wattlineCommand('submit', '--', 'true'), env),
    );
    judge(
      `wattline submit (${submit.toFixed(0)} ms) over node -e 0 (${bare.toFixed(0)} ms)`,
      submit / bare,
      'at most',
      3,
      'x',
    );
    return figures;
  });
}

async function taskSpooler(dir: string): Promise<void> {
  if (!existsSync('/usr/bin/tsp')) return console.log("task-spooler skipped: needs Debian's task-spooler");
  const tsp = (...args: string[]): string =>
    output(['tsp', ...args], { TS_SOCKET: join(dir, 'socket'), TMPDIR: dir });
  tsp('-S', '4');
  try {
    await measureQueue('task-spooler', dir, {
      submit: (command) => tsp(...command),
      isEmpty: () => !/ (running|queued) /.test(tsp('-l')),
    });
  } finally {
    tsp('-K');
  }
}

async function slurm(dir: string): Promise<Figures> {
  const cluster = await startSlurm(dir, []);
  try {
    return await measureQueue('Slurm', dir, {
      submit: (command) =>
        output(
          ['sbatch', '--gres=gpu:1', '--output=/dev/null', `--wrap=${formatCommand(command)}`],
          cluster.env,
        ),
      isEmpty: () => output(['squeue', '-h'], cluster.env) === '',
    });
  } finally {
    await cluster.stop();
  }
}

export async function run(): Promise<void> {
  const ours = await wattline();
  await inScratchDir(taskSpooler);
  const obstacle = slurmObstacle();
  if (obstacle) return console.log(`Slurm skipped: ${obstacle}`);
  const theirs = await inScratchDir(slurm);
  judge("time to start over Slurm's", ours.startMs / theirs.startMs, 'at most', 0.1);
  judge('drained as fast as Slurm', theirs.drainSeconds / ours.drainSeconds, 'at least', 20, 'x');
}
