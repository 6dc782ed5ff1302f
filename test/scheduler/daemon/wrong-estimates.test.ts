import { expect, it } from 'vitest';
import { simulateQueue } from '../../../scripts/bench/guard.js';

it('misses few more deadlines than default clocks when estimates are wrong, and keeps most of the saving', async () => {
  const wrong = { jobs: 600, seed: 2, sigma: 0.15 };
  const [atDefault, ours, exact] = await Promise.all(
    [{ ...wrong, defaultClocks: true }, wrong, { ...wrong, sigma: 0 }].map(simulateQueue),
  );
  expect(ours!.missed).toBeLessThanOrEqual(atDefault!.missed + 0.01);
  expect(ours!.saving).toBeGreaterThan(Math.max(0.1, 0.75 * exact!.saving));
});
