import { wattlineCommand } from '../../../shared/package.js';

/** A job that takes `seconds` at default clocks, before the time scale. */
export function mockJobCommand(workload: string, seconds: number, ...flags: string[]): string[] {
  return wattlineCommand('mock-job', `--workload=${workload}`, `--seconds=${seconds}`, ...flags);
}
