import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { POLICY_NAMES, type PolicyName } from '../../../scheduler/planning/policies.js';
import { withFrontiers } from '../../../scheduler/simulation/generator.js';
import { simulateOffline } from '../../../scheduler/simulation/offline.js';
import { simulateOnline } from '../../../scheduler/simulation/online.js';
import { totalsOf } from '../../../scheduler/simulation/outcome.js';
import { clusterShape, PAPER_CLUSTER } from '../../../scheduler/simulation/scenario.js';
import { groupBy, sum } from '../../../shared/arrays.js';
import { joulesOf } from '../../../shared/model/frontier.js';
import { type Interval, INTERVALS, PaperFrontier } from '../../../shared/model/paper-frontier.js';
import { g1, paperPower, type PaperSetting, paperTime } from '../../../shared/model/paper.js';
import { seeded } from '../../support/properties.js';

const between = (low: number, high: number, steps = 100) =>
  fc.integer({ min: 0, max: steps }).map((step) => low + ((high - low) * step) / steps);
const program = fc.record({
  p0: between(0, 100),
  gamma: between(0, 50),
  c: between(1, 200),
  work: between(1, 60),
  delta: between(0, 1, 10),
  t0: between(0, 10),
});
const interval = fc.constantFrom<Interval>(INTERVALS.wide, INTERVALS.narrow);
const scenario = fc.record({
  drawn: fc.array(fc.tuple(program, fc.nat(150), between(1, 6)), { minLength: 1, maxLength: 30 }),
  sizes: fc.array(fc.integer({ min: 1, max: 5 }), { minLength: 1, maxLength: 3 }),
  gpus: fc.constantFrom(2, 7, 200),
  theta: between(0.6, 1, 8),
  scaling: fc.option(interval),
  sleeps: fc.boolean(),
});
type Scenario = typeof scenario extends fc.Arbitrary<infer Value> ? Value : never;

function simulate(
  mode: string,
  policy: PolicyName,
  { drawn, sizes, gpus, theta, scaling, sleeps }: Scenario,
) {
  const given = drawn.map(([task, at, slack], id) => {
    const arrival = mode === 'online' ? at : 0;
    return { ...task, id, arrival, deadline: arrival + slack * (task.work + task.t0) };
  });
  const tasks = withFrontiers(given, scaling);
  const shape = { ...clusterShape(sizes, { ...PAPER_CLUSTER, gpus }), ...(!sleeps && { sleepAfter: null }) };
  const schedule = (mode === 'online' ? simulateOnline : simulateOffline)(tasks, shape, { policy, theta });
  return { given, shape, placements: schedule.placements, totals: totalsOf(tasks, schedule, 37) };
}

function isLegal({ voltage, core, mem }: PaperSetting, range: Interval | null) {
  if (!range) return voltage === 1 && core === 1 && mem === 1;
  const inside = (value: number, [low, high]: readonly number[]) =>
    value >= low! - 1e-12 && value <= high! + 1e-12;
  return (
    inside(voltage, range.voltage) && inside(core, [range.leastCore, g1(voltage)]) && inside(mem, range.mem)
  );
}

/** Idle and turn-on energy, worked out again from the placements alone. */
function standingEnergy(mode: string, { given, shape, placements }: ReturnType<typeof simulate>) {
  const busy = sum(placements.map(({ start, end }) => end - start));
  if (mode === 'online' && shape.sleepAfter === null) {
    const span =
      Math.max(...placements.map(({ id, end }) => Math.max(end, given[id]!.deadline))) -
      Math.min(...given.map(({ arrival }) => arrival));
    return 37 * (span * sum(shape.nodes) - busy);
  }
  let energy = -37 * busy;
  for (const [node, own] of groupBy(placements, (placed) => placed.node)) {
    let onUntil = mode === 'online' ? -1 : 0;
    for (const { start, end } of own.sort((a, b) => a.start - b.start)) {
      const wakes = mode === 'online' && start >= onUntil;
      const until = Math.max(onUntil, end + (mode === 'online' ? 2 : 0));
      energy += shape.nodes[node]! * (37 * (until - (wakes ? start : onUntil)) + (wakes ? 90 : 0));
      onUntil = until;
    }
  }
  return energy;
}

describe.for(['offline', 'online'])('%s', (mode) => {
  it.for(POLICY_NAMES)('%s makes a sound schedule', (policy) => {
    fc.assert(
      fc.property(scenario, (input) => {
        const result = simulate(mode, policy, input);
        const { given, shape, placements, totals } = result;
        expect(placements.map(({ id }) => id)).toEqual([...given.keys()]);
        for (const { id, node, gpus, start, end, point } of placements) {
          const task = given[id]!;
          expect(start).toBeGreaterThanOrEqual(task.arrival);
          expect(gpus[0]).toBeLessThan(shape.nodes[node]!);
          expect(isLegal(point.setting, input.scaling)).toBe(true);
          expect(end - start).toBeCloseTo(paperTime(task, point.setting), 6);
          expect(point.watts).toBeCloseTo(paperPower(task, point.setting), 6);
          if (input.gpus >= given.length) expect(end).toBeLessThanOrEqual(task.deadline + 1e-9);
        }
        for (const chain of groupBy(placements, ({ node, gpus }) => `${node} ${gpus[0]}`).values()) {
          chain
            .sort((a, b) => a.start - b.start)
            .slice(1)
            .forEach(({ start }, index) => expect(start).toBeGreaterThanOrEqual(chain[index]!.end));
        }
        const run = sum(placements.map(({ start, end, point }) => (end - start) * point.watts));
        expect(totals.energy.run).toBeCloseTo(run, 4);
        expect(totals.energy.total).toBeCloseTo(run + standingEnergy(mode, result), 4);
        expect(totals.energy.total).toBeGreaterThanOrEqual(totals.lowerBound * (1 - 1e-9));
        expect(totals.missed).toBe(
          placements.filter(({ id, end }) => end > given[id]!.deadline + 1e-9).length,
        );
      }),
      seeded(80),
    );
  });
});

it('never lets another policy beat marginal offline', () => {
  fc.assert(
    fc.property(scenario, (input) => {
      const ours = simulate('offline', 'marginal', input).totals;
      for (const policy of POLICY_NAMES) {
        const { missed, energy } = simulate('offline', policy, input).totals;
        expect(ours.missed).toBeLessThanOrEqual(missed);
        if (ours.missed === missed) expect(ours.energy.total).toBeLessThanOrEqual(energy.total * (1 + 1e-12));
      }
    }),
    seeded(80),
  );
});

it('is never beaten by a fine grid over voltage, core and memory', () => {
  const steps = ([low, high]: readonly number[]) =>
    Array.from({ length: 41 }, (_, step) => low! + ((high! - low!) * step) / 40);
  fc.assert(
    fc.property(program, interval, between(0.8, 2.5), (task, range, slack) => {
      const limit = slack * (task.work + task.t0);
      let least = Infinity;
      for (const voltage of steps(range.voltage).filter((each) => g1(each) >= range.leastCore)) {
        for (const core of steps([range.leastCore, g1(voltage)])) {
          for (const mem of steps(range.mem)) {
            const seconds = paperTime(task, { voltage, core, mem });
            if (seconds <= limit) least = Math.min(least, seconds * paperPower(task, { voltage, core, mem }));
          }
        }
      }
      const point = new PaperFrontier(task, range).within(limit);
      expect(point ? joulesOf(point) : Infinity).toBeLessThanOrEqual(least * (1 + 1e-9));
    }),
    seeded(),
  );
});
