import fc from 'fast-check';
import { expect, it } from 'vitest';
import { joulesOf, scaledFrontier, tableFrontier } from '../../../shared/model/frontier.js';

const figure = fc.integer({ min: 1, max: 50 });
const table = fc.array(fc.record({ setting: fc.nat(), seconds: figure, watts: figure }), { minLength: 1 });

it('finds what a search of the whole table finds, with host power and for more work too', () => {
  fc.assert(
    fc.property(table, figure, figure, figure, (points, limit, host, factor) => {
      const fitting = points.filter((point) => point.seconds <= limit);
      const found = scaledFrontier(tableFrontier(points), factor)
        .plus(host)
        .within(limit * factor);
      const least = Math.min(...fitting.map((point) => (point.watts + host) * point.seconds * factor));
      expect(found ? joulesOf(found) : Infinity).toBe(least);
      expect(tableFrontier(points).fastest().seconds).toBe(Math.min(...points.map((point) => point.seconds)));
      expect(joulesOf(tableFrontier(points).cheapest())).toBe(Math.min(...points.map(joulesOf)));
    }),
    { seed: 1 },
  );
});
