/** A fixed number of values, all Infinity at first, with updates and searches in logarithmic time. */
export class MinTree {
  private readonly leaves: number;
  private readonly values: Float64Array;

  constructor(size: number) {
    this.leaves = 2 ** Math.ceil(Math.log2(Math.max(size, 1)));
    this.values = new Float64Array(2 * this.leaves).fill(Infinity);
  }

  set(index: number, value: number): void {
    let node = this.leaves + index;
    this.values[node] = value;
    while ((node >>= 1) > 0) this.values[node] = Math.min(this.at(2 * node), this.at(2 * node + 1));
  }

  least(): number {
    return this.at(1);
  }

  /** The lowest index that holds a finite value of at most `limit`, or -1. */
  firstAtMost(limit: number): number {
    const bound = Math.min(limit, Number.MAX_VALUE);
    if (!(this.least() <= bound)) return -1;
    let node = 1;
    while (node < this.leaves) node = this.at(2 * node) <= bound ? 2 * node : 2 * node + 1;
    return node - this.leaves;
  }

  /** Visits, in order, each index that holds a finite value of at most `limit`. */
  forEachAtMost(limit: number, visit: (index: number) => void, node = 1): void {
    const value = this.at(node);
    if (value > limit || value === Infinity) return;
    if (node >= this.leaves) return visit(node - this.leaves);
    this.forEachAtMost(limit, visit, 2 * node);
    this.forEachAtMost(limit, visit, 2 * node + 1);
  }

  private at(node: number): number {
    return this.values[node] ?? Infinity;
  }
}
