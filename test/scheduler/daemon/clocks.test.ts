import { describe, expect, it } from 'vitest';
import { testDaemon, usageOf } from '../../support/daemon.js';

function profiled(options?: object) {
  const bench = testDaemon();
  bench.join('n1', options);
  bench.profile('train');
  return bench;
}

describe('what a job gets', () => {
  it('gives a bare command the cheapest clocks that are at most 10% slower', () => {
    const job = profiled().submit({ workload: 'train' });
    expect(job).toMatchObject({ state: 'running', clocks: { coreMhz: 1200 } });
    expect(job.reason).toMatch(/at most 10% slower.*profile of train.*16% less GPU energy, 5% longer/);
  });

  it("follows the job's own slowdown limit", () => {
    expect(profiled().submit({ workload: 'train', maxSlowdown: 0.25 }).clocks?.coreMhz).toBe(1000);
    expect(profiled().submit({ workload: 'train', maxSlowdown: 0 }).clocks).toBeNull();
  });

  it.for([
    ['10h', 800],
    ['95m', 1000],
    ['62m', undefined],
  ] as const)('gives an hour of work due in %s a core clock of %s', ([deadline, coreMhz]) => {
    const job = profiled().submit({ workload: 'train', estimate: '1h', deadline });
    expect(job.clocks?.coreMhz).toBe(coreMhz);
    expect(job.warnings).toEqual([]);
  });

  it('counts host power, which makes slow clocks dearer', () => {
    const bench = profiled({ facts: { hostWattsPerGpu: 100 } });
    expect(bench.submit({ workload: 'train', estimate: '1h', deadline: '10h' }).clocks?.coreMhz).toBe(1000);
  });

  it('says what to add to a deadline with no estimate, and keeps default clocks', () => {
    const job = profiled().submit({ workload: 'train', deadline: '10h' });
    expect(job.clocks).toBeNull();
    expect(job.warnings[0]).toContain('Add --estimate');
  });

  it("learns a workload's run time from its past runs", () => {
    const bench = profiled();
    bench.end(
      bench.orders(bench.submit({ workload: 'train' }).id)[0]!,
      {},
      usageOf(630, { workSeconds: 600 }),
    );
    expect(bench.submit({ workload: 'train', deadline: '10h' })).toMatchObject({
      estimateSeconds: 600,
      clocks: { coreMhz: 800 },
    });
  });

  it("gives an unprofiled workload the GPU model's prior, with the worst case for time", () => {
    const job = profiled().submit({ workload: 'other', estimate: '1h', deadline: '100m' });
    // 1000 MHz would fit by the profile of train, but may take 1.4 times as long.
    expect(job.clocks?.coreMhz).toBe(1200);
    expect(job.reason).toContain('the prior of Test A');
  });

  it('keeps default clocks on a GPU with no profile, and says so', () => {
    const job = profiled({ model: 'Test B' }).submit({ workload: 'train' });
    expect(job).toMatchObject({ clocks: null, reason: expect.stringContaining('Test B has no profile yet') });
  });

  it('keeps default clocks on a GPU with no clock control, and says why', () => {
    const job = profiled({ gpu: { clockControl: 'none', clockControlReason: 'MIG is on.' } }).submit({
      workload: 'train',
    });
    expect(job).toMatchObject({ clocks: null, reason: expect.stringContaining('MIG is on.') });
  });

  it('warns of a deadline that cannot be met, with the earliest finish, and runs at the fastest clocks', () => {
    const job = profiled().submit({ workload: 'train', estimate: '2h', deadline: '1h' });
    expect(job.warnings[0]).toContain('the earliest finish is 2030-01-01 02:00 UTC');
    expect(job).toMatchObject({ state: 'running', clocks: null });
  });

  it('refuses such a job under strict, counting the work ahead of it', () => {
    const bench = profiled();
    bench.submit({ estimate: '3h' });
    expect(() => bench.submit({ estimate: '1h', deadline: '2h', strict: true })).toThrow(
      /cannot be met.*04:00 UTC/,
    );
    expect(bench.daemon.queue.size).toBe(0);
  });

  it('tells a slow running job to hurry when a job behind it needs the time', () => {
    const bench = profiled();
    const first = bench.submit({ workload: 'train', estimate: '1h', deadline: '10h' });
    bench.submit({ workload: 'train', estimate: '1h', deadline: '150m' });
    const steer = bench.sent.findLast((message) => message.type === 'steer');
    expect(steer?.key).toBe(bench.orders(first.id)[0]!.key);
    expect(steer?.finishInSeconds).toBeLessThanOrEqual(91 * 60);
  });
});
