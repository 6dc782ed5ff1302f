import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { NODE_SIZES } from '../../../scheduler/simulation/experiments.js';
import { generateTasks, withFrontiers } from '../../../scheduler/simulation/generator.js';
import { simulateOffline } from '../../../scheduler/simulation/offline.js';
import { simulateOnline } from '../../../scheduler/simulation/online.js';
import { totalsOf } from '../../../scheduler/simulation/outcome.js';
import { PUBLISHED } from '../../../scheduler/simulation/published.js';
import { clusterShape, PAPER_CLUSTER } from '../../../scheduler/simulation/scenario.js';
import type { Estimate } from '../../../scheduler/simulation/summary.js';
import { readTasks } from '../../../scheduler/simulation/task-file.js';
import { groupBy, mean, sum } from '../../../shared/arrays.js';
import { type Interval, INTERVALS } from '../../../shared/model/paper-frontier.js';
import { scratchDir, wattlineJson } from '../../support/cli.js';
import { fileWith } from '../../support/files.js';

const TABLE_3 = [
  'id,arrival,deadline,p0,gamma,c,work,delta,t0',
  'J1,0,50,100,0,200,25,0,5',
  'J2,0,36,100,0,200,25,1,5',
  'J3,0,60,100,0,200,25,0.5,5',
  'J4,0,100,100,0,200,25,0.8,5',
  'J5,0,300,100,0,200,25,0.2,5',
].join('\n');

async function table3(theta: number) {
  const flags = [
    '--mode',
    'offline',
    '--policy',
    'edl',
    '--theta',
    `${theta}`,
    '--gpus-per-node',
    '2',
    '--idle-watts',
    '30',
  ];
  const result = await wattlineJson(['simulate', '--tasks', fileWith(TABLE_3), ...flags]);
  const tasks: { id: string; node: number; gpu: number; start: number; end: number; power: number }[] =
    result.tasks;
  const byGpu = groupBy(
    tasks.toSorted((a, b) => a.start - b.start),
    ({ node, gpu }) => `${node} ${gpu}`,
  );
  return {
    ...result,
    tasks,
    mapping: [...byGpu.values()].map((chain) => chain.map(({ id }) => id).join(' ')).sort(),
  };
}

it("gives the optima and both mappings of the paper's five-task example", async () => {
  const plain = await table3(1);
  const optima = [
    [125, 25.83],
    [176.31, 36],
    [135.2, 35.44],
    [141.39, 39.1],
    [127.6, 30.86],
  ];
  expect(plain.tasks.map(({ power, start, end }) => [power, end - start])).toEqual(
    optima.map((pair) => pair.map((value) => expect.closeTo(value, 2))),
  );
  expect(plain.mapping).toEqual(['J1 J4', 'J2', 'J3 J5']);
  const readjusted = await table3(0.9);
  expect(readjusted.mapping).toEqual(['J1 J3 J5', 'J2 J4']);
  expect(readjusted.tasks[2].end - readjusted.tasks[2].start).toBeCloseTo(34.17, 2);
  expect(readjusted.energy.total).toBeLessThan(plain.energy.total);
});

it('generates the same task set for a seed, with the stated utilisation and arrivals', () => {
  const tasks = generateTasks('online', 7, 2, 'paper');
  const utilisation = (some: typeof tasks) =>
    sum(some.map((task) => (task.work + task.t0) / (task.deadline - task.arrival))) / 1024;
  expect(generateTasks('online', 7, 2, 'paper')).toEqual(tasks);
  expect(utilisation(tasks.filter(({ arrival }) => arrival === 0))).toBeCloseTo(0.4, 9);
  expect(utilisation(tasks)).toBeCloseTo(2, 9);
  expect(tasks.every(({ arrival }) => Number.isInteger(arrival) && arrival <= 1440)).toBe(true);
});

it('keeps a node on until ρ after its last end, and pays to turn it on again', () => {
  const task = { id: 0, p0: 100, gamma: 0, c: 0, work: 0, delta: 0, t0: 10 };
  const tasks = withFrontiers(
    [0, 11, 30].map((arrival) => ({ ...task, arrival, deadline: arrival + 10 })),
    null,
  );
  const schedule = simulateOnline(tasks, clusterShape([2]), { policy: 'edl', theta: 1 });
  expect(totalsOf(tasks, schedule, 37).energy).toMatchObject({
    run: 3000,
    idle: 37 * (2 * (23 + 12) - 30),
    overhead: 2 * 2 * 90,
  });
});

const days = (sets: number, interval: Interval | null) =>
  Array.from({ length: sets }, (_, index) =>
    withFrontiers(generateTasks('online', index + 1, 2, 'authors'), interval),
  );

it('comes within 2.5% of the published EDL totals over 20 days', () => {
  const sets = { true: days(20, INTERVALS.wide), false: days(20, null) };
  for (const { series, dvfs, theta, gpusPerNode, value } of PUBLISHED.filter(
    ({ metric, series }) => metric === 'total' && series === 'edl',
  )) {
    const strategy = { policy: series as 'edl', theta: theta! };
    const totals = sets[`${dvfs}`].map(
      (tasks) =>
        totalsOf(tasks, simulateOnline(tasks, clusterShape([gpusPerNode!]), strategy), 37).energy.total,
    );
    expect(Math.abs(mean(totals) / value - 1)).toBeLessThan(0.025);
  }
});

it.for(NODE_SIZES)('keeps marginal within 2 percent of the lower bound with %i GPUs a node', (size) => {
  const totals = days(4, INTERVALS.wide).map((tasks) =>
    totalsOf(tasks, simulateOnline(tasks, clusterShape([size]), { policy: 'marginal', theta: 1 }), 37),
  );
  expect(mean(totals.map(({ energy, lowerBound }) => energy.total / lowerBound))).toBeLessThan(1.02);
  expect(sum(totals.map(({ missed }) => missed))).toBe(0);
});

it('writes a report that loads nothing, with the published values beside ours', async () => {
  const cwd = scratchDir();
  const { estimates } = await wattlineJson(['reproduce', '--sets', '2'], { cwd });
  const compared: Estimate[] = estimates.filter(({ published }: Estimate) => published !== null);
  expect(compared).toHaveLength(PUBLISHED.length);
  expect(Math.abs(compared.find(({ published }) => published === 0.335)!.mean - 0.335)).toBeLessThan(0.01);
  const html = readFileSync(join(cwd, 'reproduction.html'), 'utf8');
  expect(html).toContain('<svg');
  expect(html.replace(/base64,[^"]+/, '')).not.toMatch(/https?:|src=|NaN|undefined/);
  expect(readFileSync(join(cwd, 'reproduction.csv'), 'utf8').trim().split('\n')).toHaveLength(
    estimates.length + 1,
  );
});

it.for([
  ['J6,5,5,100,0,200,25,0,5', 'line 7: the deadline 5 is not after the arrival 5'],
  ['J1,0,50,100,0,200,25,0,5', 'also on line 2'],
  ['J6,0,50,100,0,200,25,1.5,5', 'line 7: delta "1.5" is not between 0 and 1'],
  ['J6,0,50,100,0,200,0,0,0', 'work and t0 are both 0'],
] as const)('refuses the task %s', ([row, cause]) => {
  expect(() => readTasks(fileWith(`${TABLE_3}\n${row}`))).toThrow(cause);
});

it('replays a trace on a finite cluster, and counts misses and waiting', async () => {
  const sweep = fileWith('workload,core_mhz,mem_mhz,time_s,power_w\nw,1000,500,2,200\nw,500,500,3,90\n');
  const trace = fileWith(
    'Job;Submit (s);Duration (min);GPUs;deadline_s\na;0;1;2;\nb;10;1;1;100\nc;500;1;1;510\n',
  );
  expect(
    await wattlineJson([
      'simulate',
      '--trace',
      trace,
      '--sweep',
      sweep,
      '--gpus',
      '2',
      '--gpus-per-node',
      '2',
    ]),
  ).toMatchObject({
    missed: 2,
    impossible: 1,
    meanWait: 80 / 3,
    energy: { run: 2 * 90 * 90 + 2 * 60 * 200 },
    tasks: [
      { id: 'a', deadline: 120, end: 90, coreMhz: 500, gpus: [0, 1] },
      { start: 90, coreMhz: 1000 },
      { start: 500 },
    ],
  });
});

it.for([simulateOnline, simulateOffline])(
  'has marginal turn on the small node for one task, wherever it is listed (%#)',
  (simulate) => {
    const tasks = withFrontiers(generateTasks('offline', 1, 0.1, 'authors').slice(0, 1), INTERVALS.wide);
    const shape = clusterShape([8, 1], { ...PAPER_CLUSTER, gpus: 9 });
    expect(simulate(tasks, shape, { policy: 'marginal', theta: 1 }).placements[0]!.node).toBe(1);
  },
);
