import type { Job } from '../protocol/job.js';

/** As a shell would need it typed. */
export function formatCommand(command: readonly string[]): string {
  return command
    .map((word) => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`))
    .join(' ');
}

/** How long its latest attempt has run. */
export function runSeconds({ startedAt, endedAt }: Job, now: Date): number | null {
  if (startedAt === null) return null;
  return Math.max(0, (endedAt === null ? now.getTime() : Date.parse(endedAt)) - Date.parse(startedAt)) / 1000;
}

/** The saving as a share of the energy at default clocks. */
export function savedShare({ joules, savedJoules }: Pick<Job, 'joules' | 'savedJoules'>): number | null {
  return joules === null || savedJoules === null || joules + savedJoules <= 0
    ? null
    : savedJoules / (joules + savedJoules);
}
