/** The result of one check. A message that is not `ok` names the fix. */
export interface Finding {
  readonly check: 'driver' | 'sensor' | 'permission' | 'clocks' | 'nvcc';
  /** The GPU's place in the list, or null for the machine. */
  readonly gpu: number | null;
  readonly result: 'ok' | 'warning' | 'failed' | 'skipped';
  readonly message: string;
}

export type Verdict = Omit<Finding, 'gpu'>;
