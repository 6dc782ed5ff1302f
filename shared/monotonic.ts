/** Seconds on the system's monotonic clock. Every process of one boot shares it, and setting the date does not move it. */
export function monotonicSeconds(): number {
  return Number(process.hrtime.bigint()) / 1e9;
}
