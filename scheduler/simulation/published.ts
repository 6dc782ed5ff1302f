import type { Figure } from './experiments.js';
import { DAY_UTILISATION } from './generator.js';

function online(
  metric: string,
  series: string,
  dvfs: boolean,
  theta: number | null,
  millionsBySize: Record<number, number>,
): Figure[] {
  return Object.entries(millionsBySize).map(([size, millions]) => ({
    experiment: 'online',
    series,
    dvfs,
    theta,
    gpusPerNode: Number(size),
    utilisation: DAY_UTILISATION,
    metric,
    value: Math.round(millions * 1e6),
  }));
}

/** The figures of Mei et al.: from the paper's text, or else from its plots and its authors' result files. */
export const PUBLISHED: readonly Figure[] = [
  {
    experiment: 'single',
    series: 'wide',
    dvfs: true,
    theta: null,
    gpusPerNode: null,
    utilisation: null,
    metric: 'saving',
    value: 0.364,
  },
  {
    experiment: 'single',
    series: 'narrow',
    dvfs: true,
    theta: null,
    gpusPerNode: null,
    utilisation: null,
    metric: 'saving',
    value: 0.043,
  },
  {
    experiment: 'offline',
    series: 'edl',
    dvfs: true,
    theta: 1,
    gpusPerNode: 1,
    utilisation: null,
    metric: 'saving',
    value: 0.335,
  },
  {
    experiment: 'offline',
    series: 'lpt-ff',
    dvfs: false,
    theta: null,
    gpusPerNode: 16,
    utilisation: 0.2,
    metric: 'overBaseline',
    value: 0.31,
  },
  ...online('total', 'edl', false, 1, { 1: 120.4, 4: 126.9, 16: 138.7 }),
  ...online('total', 'edl', true, 1, { 1: 80, 4: 88.6, 16: 102.49 }),
  ...online('total', 'edl', true, 0.95, { 16: 100.94 }),
  ...online('total', 'edl', true, 0.9, { 1: 80.2, 4: 88, 16: 99.73 }),
  ...online('total', 'bin', true, null, { 1: 80, 4: 82, 16: 85.27 }),
  ...online('run', 'edl', false, 1, { 16: 120.22 }),
  ...online('run', 'edl', true, 1, { 16: 79.87 }),
  ...online('idle', 'edl', false, 1, { 16: 18.44 }),
  ...online('idle', 'edl', true, 1, { 16: 22.61 }),
  ...online('idle', 'edl', true, 0.95, { 16: 21.05 }),
  ...online('idle', 'edl', true, 0.9, { 16: 19.82 }),
];
