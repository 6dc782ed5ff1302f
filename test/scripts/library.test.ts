import * as library from '../../scripts/library.js';
import { expect, it } from 'vitest';

it('exports exactly what is promised', () => {
  expect(Object.keys(library).sort()).toEqual([
    'ApiError',
    'Client',
    'Unreachable',
    'fitWorkload',
    'planQueue',
    'readSweep',
    'tableFrontier',
  ]);
});

it('plans a queue so that slow clocks make no later job late', () => {
  const frontier = library.tableFrontier([
    { setting: 'fast', seconds: 10, watts: 300 },
    { setting: 'slow', seconds: 20, watts: 100 },
  ]);
  const cluster = [{ name: 'n', gpus: [{ kind: 'a', freeAt: 0 }], on: true, idleWatts: 0, sleep: null }];
  const settingsFor = (...deadlines: number[]) =>
    library
      .planQueue({
        cluster,
        jobs: deadlines.map((deadline, id) => ({ id, deadline, gpuCount: 1, frontier: () => frontier })),
      })
      .map(({ point }) => point.setting);
  expect(settingsFor(20, 40)).toEqual(['slow', 'slow']);
  expect(settingsFor(20, 21)).toEqual(['fast', 'fast']);
});
