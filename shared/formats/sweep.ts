import type { Clocks } from '../protocol/gpu.js';
import { type Column, MEGAHERTZ, SECONDS, WATTS } from './columns.js';
import { formatCsv } from './csv.js';
import { readTable } from './table.js';
import type { ReadOptions } from './text-file.js';

/** One measurement of a workload at some clocks. */
export interface SweepRow {
  workload: string;
  coreMhz: number;
  memMhz: number;
  seconds: number;
  watts: number;
}

function clockAliases(...domains: string[]): string[] {
  return domains.flatMap((domain) =>
    ['', 'clock', 'clk', 'f', 'freq', 'frequency'].map((word) => domain + word),
  );
}

const CLOCK_COLUMNS = {
  coreMhz: {
    kind: 'number',
    name: 'core_mhz',
    aliases: clockAliases('core', 'sm', 'graphics'),
    units: MEGAHERTZ,
    least: 10,
    most: 100_000,
  },
  memMhz: {
    kind: 'number',
    name: 'mem_mhz',
    aliases: clockAliases('mem', 'memory'),
    units: MEGAHERTZ,
    least: 0,
    most: 100_000,
  },
} satisfies Record<string, Column>;

const SWEEP_COLUMNS = {
  workload: {
    kind: 'text',
    name: 'workload',
    aliases: ['workload name', 'app', 'app name', 'application', 'benchmark', 'kernel', 'name'],
  },
  ...CLOCK_COLUMNS,
  seconds: {
    kind: 'number',
    name: 'time_s',
    aliases: ['time', 'run time', 'duration', 'elapsed', 'seconds'],
    units: SECONDS,
    least: 1e-9,
    most: 1e9,
  },
  watts: {
    kind: 'number',
    name: 'power_w',
    aliases: ['power', 'power draw', 'average power', 'avg power', 'watts'],
    units: WATTS,
    least: 0.001,
    most: 100_000,
  },
} satisfies Record<string, Column>;

export function readSweep(path: string, options?: ReadOptions): SweepRow[] {
  return readTable(path, SWEEP_COLUMNS, options).map((row) => row.values);
}

export function readClockPoints(path: string, options?: ReadOptions): Clocks[] {
  return readTable(path, CLOCK_COLUMNS, options).map((row) => row.values);
}

export function formatSweep(rows: readonly SweepRow[]): string {
  return formatCsv(
    Object.values(SWEEP_COLUMNS).map((column) => column.name),
    rows.map((row) => [row.workload, row.coreMhz, row.memMhz, row.seconds, row.watts]),
  );
}
