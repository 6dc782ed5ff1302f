/** The same cases on every machine, and few enough to be quick. */
export function seeded(numRuns = 200) {
  return { seed: 20_104, numRuns };
}
