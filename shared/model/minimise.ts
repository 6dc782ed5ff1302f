const GOLDEN = (Math.sqrt(5) - 1) / 2;

/** Where `cost`, which has one valley between `low` and `high`, is least. Each round narrows the range to 62%. */
export function minimise(cost: (x: number) => number, low: number, high: number, rounds: number): number {
  let left = low;
  let right = high;
  let near = right - GOLDEN * (right - left);
  let far = left + GOLDEN * (right - left);
  let nearCost = cost(near);
  let farCost = cost(far);
  for (let round = 0; round < rounds; round++) {
    if (nearCost <= farCost) {
      right = far;
      far = near;
      farCost = nearCost;
      near = right - GOLDEN * (right - left);
      nearCost = cost(near);
    } else {
      left = near;
      near = far;
      nearCost = farCost;
      far = left + GOLDEN * (right - left);
      farCost = cost(far);
    }
  }
  // The search only ever comes close to an end, where the least often lies.
  const edge = left === low ? low : right === high ? high : near;
  return cost(edge) <= nearCost ? edge : near;
}
