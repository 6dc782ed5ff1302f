// The daemon's own handlers and the agent's own guard, in virtual time, against jobs whose estimates are wrong.

import { modelsOf } from '../../agent/gpu/mock/models.js';
import { respond } from '../../agent/gpu/mock/physics.js';
import { BUILT_IN_KERNELS } from '../../agent/profiler/built-in.js';
import { onHello, requireNode } from '../../scheduler/daemon/nodes.js';
import { storeProfile } from '../../scheduler/daemon/profiles.js';
import { recoverDaemon } from '../../scheduler/daemon/recover.js';
import { replan } from '../../scheduler/daemon/replan.js';
import { onAgentMessage } from '../../scheduler/daemon/agent-messages.js';
import { DEFAULT_SETTINGS, type Settings } from '../../scheduler/daemon/settings.js';
import { onSubmit } from '../../scheduler/daemon/submit.js';
import { isoTime } from '../../scheduler/daemon/views.js';
import { IN_MEMORY, openStore } from '../../scheduler/store/database.js';
import { at, mean, sum } from '../../shared/arrays.js';
import { formatPercent, formatTable } from '../../shared/formats/text.js';
import { guardStep } from '../../shared/model/guard.js';
import {
  type AttemptStatus,
  type DaemonMessage,
  type Order,
  unusedUsage,
  type Usage,
} from '../../shared/protocol/messages.js';
import { normal, pick, seededRandom, uniform } from '../../shared/random.js';
import { judge } from './harness.js';
import { mockHello, mockProfile } from './rig/mock-profile.js';

const GPUS = 8;
const LOAD = 0.6;
const TICK_SECONDS = 20;
const LENGTH_SECONDS = [1200, 7200] as const;
/** A job is due this many times its estimate after it is submitted. */
const SLACK = [1.2, 3] as const;

export interface Scenario {
  readonly jobs: number;
  readonly seed: number;
  /** Of the logarithm of true run time over estimate. */
  readonly sigma: number;
  readonly defaultClocks?: boolean;
  readonly reportsProgress?: boolean;
  readonly settings?: Partial<Settings>;
}

interface Arrival {
  readonly at: number;
  readonly workload: string;
  readonly estimate: number;
  readonly deadline: number;
  readonly work: number;
}

interface Running {
  readonly order: Order;
  readonly job: Arrival;
  finishBy: number | null;
  step: number;
  /** The true work done; `usage.workSeconds` is what the agent believes. */
  done: number;
  usage: Usage;
}

function arrivalsOf({ jobs, seed, sigma }: Scenario): Arrival[] {
  const random = seededRandom(seed);
  let time = 0;
  return Array.from({ length: jobs }, () => {
    time -= (Math.log(1 - random()) * mean(LENGTH_SECONDS)) / (GPUS * LOAD);
    const estimate = uniform(random, ...LENGTH_SECONDS);
    return {
      at: time,
      workload: pick(random, BUILT_IN_KERNELS),
      estimate,
      deadline: time + estimate * uniform(random, ...SLACK),
      work: estimate * Math.exp(sigma * normal(random)),
    };
  });
}

/** The share of deadlines missed, and the run energy as a share of that at default clocks. */
export async function simulateQueue(scenario: Scenario): Promise<{ missed: number; saving: number }> {
  const model = at(await modelsOf('a100'), 0);
  const arrivals = arrivalsOf(scenario);
  const running = new Map<string, Running>();
  const effectOn = ({ job, order, step }: Running): { slowdown: number; watts: number } =>
    respond(model, job.workload, at(order.ladder, step).clocks) ?? { slowdown: NaN, watts: NaN };
  let now = 0;
  const endIn = (seconds: number | null): number | null => (seconds === null ? null : now + seconds);
  const send = (_node: string, message: DaemonMessage): void => {
    if (message.type === 'steer')
      Object.assign(running.get(message.key) ?? {}, { finishBy: endIn(message.finishInSeconds) });
    if (message.type !== 'start') return;
    const { order } = message;
    running.set(order.key, {
      order,
      job: at(arrivals, order.job - 1),
      finishBy: endIn(order.finishInSeconds),
      step: 0,
      done: 0,
      usage: unusedUsage(at(order.ladder, 0).clocks),
    });
  };
  const nothing = (): void => undefined;
  const daemon = recoverDaemon({
    settings: { ...DEFAULT_SETTINGS, ...scenario.settings },
    store: openStore(IN_MEMORY),
    now: () => now,
    logs: {
      path: () => '',
      size: () => 0,
      lastId: () => 0,
      append: nothing,
      flush: nothing,
      remove: nothing,
    },
    out: { send, planSoon: nothing, jobChanged: nothing, jobEnded: nothing, power: nothing, log: nothing },
  });
  onHello(daemon, mockHello('node', model, GPUS));
  const node = requireNode(daemon, 'node');
  for (const workload of BUILT_IN_KERNELS) storeProfile(daemon, mockProfile(model, workload), null);

  let [next, missed, joules] = [0, 0, 0];
  while (next < arrivals.length || running.size > 0) {
    const ends = [...running.values()].map(
      (each) => now + (each.job.work - each.done) * effectOn(each).slowdown,
    );
    const seconds = Math.min(now + TICK_SECONDS, arrivals[next]?.at ?? Infinity, ...ends) - now;
    now += seconds;
    const attempts: AttemptStatus[] = [];
    for (const each of running.values()) {
      const { order, job, usage } = each;
      const { slowdown, watts } = effectOn(each);
      each.done += seconds / slowdown;
      joules += seconds * watts;
      const workSeconds = usage.workSeconds + seconds / at(order.ladder, each.step).timeRatio;
      const progress = scenario.reportsProgress ? Math.min(1, each.done / job.work) : null;
      each.step = guardStep({
        ...order,
        step: each.step,
        doneSeconds: workSeconds,
        progress,
        secondsLeft: each.finishBy === null ? null : each.finishBy - now,
      });
      each.usage = {
        ...usage,
        seconds: usage.seconds + seconds,
        workSeconds,
        clocks: at(order.ladder, each.step).clocks,
      };
      if (each.done < job.work - 1e-6) {
        attempts.push({
          key: order.key,
          gpus: order.gpus,
          usage: each.usage,
          progress,
          outputBytes: 0,
        });
        continue;
      }
      missed += Number(now > job.deadline);
      running.delete(order.key);
      onAgentMessage(daemon, node, {
        type: 'ended',
        key: order.key,
        outcome: { kind: 'exited', exitCode: 0, detail: null },
        usage: each.usage,
        secondsAgo: 0,
        outputBytes: 0,
      });
    }
    onAgentMessage(daemon, node, { type: 'status', status: { gpus: [], attempts, load: 0, hostBusy: null } });
    for (let job = arrivals[next]; job && job.at <= now + 1e-6; job = arrivals[++next]) {
      const { workload, estimate, deadline } = job;
      onSubmit(daemon, { account: 'root', role: 'user' }, [
        {
          command: ['work'],
          workload,
          estimate,
          deadline: isoTime(deadline),
          defaultClocks: scenario.defaultClocks,
        },
      ]);
    }
    replan(daemon);
  }
  daemon.store.db.close();
  const atDefault = sum(
    arrivals.map(({ workload, work }) => work * (respond(model, workload, null)?.watts ?? NaN)),
  );
  return { missed: missed / arrivals.length, saving: 1 - joules / atDefault };
}

export async function run(): Promise<void> {
  const wrong = { jobs: 4000, seed: 1, sigma: 0.15 };
  const results = {
    'default clocks': await simulateQueue({ ...wrong, defaultClocks: true }),
    'wrong estimates': await simulateQueue(wrong),
    'wrong estimates, with progress': await simulateQueue({ ...wrong, reportsProgress: true }),
    'wrong estimates, no margin': await simulateQueue({ ...wrong, settings: { estimateMargin: 0 } }),
    'exact estimates': await simulateQueue({ ...wrong, sigma: 0 }),
    'exact estimates, no margin': await simulateQueue({
      ...wrong,
      sigma: 0,
      settings: { estimateMargin: 0 },
    }),
  };
  console.log(
    formatTable(
      ['simulated', 'missed', 'saving'],
      Object.entries(results).map(([name, { missed, saving }]) => [
        name,
        formatPercent(missed, 2),
        formatPercent(saving),
      ]),
    ),
  );
  const ours = results['wrong estimates'];
  judge(
    'missed deadlines above default clocks',
    100 * (ours.missed - results['default clocks'].missed),
    'at most',
    1,
    ' points',
  );
  judge(
    'saving kept of that with exact estimates and no margin',
    (100 * ours.saving) / results['exact estimates, no margin'].saving,
    'at least',
    75,
    '%',
  );
}
