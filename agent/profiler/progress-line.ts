import { formatDuration } from '../../shared/formats/duration.js';
import type { ProfileProgress } from './profiler.js';

export function describeProgress(
  workload: string,
  { done, total, secondsLeft, message }: ProfileProgress,
): string {
  const left = secondsLeft ? `, about ${formatDuration(Math.ceil(secondsLeft))} left` : '';
  return `[${done}/${total}${left}] ${workload}: ${message}`;
}
