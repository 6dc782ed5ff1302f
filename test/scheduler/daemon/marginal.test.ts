import { expect, it } from 'vitest';
import { testDaemon } from '../../support/daemon.js';

it('counts idle power as paid on a node that never sleeps, and leaves no GPU idle', () => {
  const clocksUnder = (policy: 'edl' | 'marginal') => {
    const bench = testDaemon({ policy });
    bench.join('n1', { gpus: 2 });
    const gpus = [0, 1].map((index) => ({
      uuid: `GPU-n1-${index}`,
      watts: 60,
      coreMhz: 0,
      memMhz: 0,
      unavailable: null,
      idleJoules: 0,
    }));
    bench.receive('n1', { type: 'status', status: { gpus, attempts: [], load: 0 } });
    bench.profile('w');
    return [1, 2].map(() => bench.submit({ workload: 'w', estimate: '1h', deadline: '20h' }).clocks?.coreMhz);
  };
  expect(clocksUnder('edl')).toEqual([800, 800]);
  expect(clocksUnder('marginal')).toEqual([600, 600]);
});
