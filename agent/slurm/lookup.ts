import { messageOf } from '../../shared/errors.js';
import type { Outcome } from '../../shared/protocol/messages.js';
import type { SlurmTools } from './tools.js';

/** What the controller knows of a job. Times are spans from the moment of the answer. */
export interface SlurmFacts {
  readonly state: string;
  readonly limitSeconds: number | null;
  /** Until its time limit or its deadline, whichever comes first. */
  readonly secondsLeft: number | null;
  readonly deadlineInSeconds: number | null;
  readonly nodes: number;
  readonly restarts: number;
  /** Meaningful once it has ended. */
  readonly endedSecondsAgo: number;
  /** It asked for a share of a GPU. */
  readonly fractional: boolean;
}

// None of these is a user's free text, which could forge a line.
const FIELDS = [
  'JobID',
  'State',
  'TimeLimit',
  'TimeLeft',
  'Deadline',
  'NumNodes',
  'RestartCnt',
  'EndTime',
  'tres-per-node',
  'tres-per-job',
];

/** `[[D-]H:]M:S`. NaN for anything else, such as INVALID for a job past its limit. */
function spanOf(text: string): number {
  const [, days = 0, hours = 0, minutes, seconds] = /^(?:(?:(\d+)-)?(\d+):)?(\d+):(\d\d)$/.exec(text) ?? [];
  return ((Number(days) * 24 + Number(hours)) * 60 + Number(minutes)) * 60 + Number(seconds);
}

/** A limit that cannot be read counts as reached, which keeps a job at default clocks. */
export function parseJobs(text: string, epochSeconds: number): Map<string, SlurmFacts> {
  const rows = text.split('\n').map((line) => line.split('|').map((cell) => cell.trim()));
  return new Map(
    rows
      .filter((cells) => cells.length > FIELDS.length)
      .map(
        ([id = '', state = '', limit = '', left = '', deadline = '', nodes, restarts, end, ...resources]) => {
          const deadlineInSeconds = deadline === 'N/A' ? null : Number(deadline) - epochSeconds || 0;
          const ends = [limit === 'UNLIMITED' ? null : spanOf(left) || 0, deadlineInSeconds].filter(
            (seconds) => seconds !== null,
          );
          return [
            id,
            {
              state,
              limitSeconds: spanOf(limit) || null,
              secondsLeft: ends.length > 0 ? Math.min(...ends) : null,
              deadlineInSeconds,
              nodes: Number(nodes),
              restarts: Number(restarts) || 0,
              endedSecondsAgo: Math.max(0, epochSeconds - (Number(end) || epochSeconds)),
              fractional: /\b(mps|shard)\b/.test(resources.join()),
            },
          ];
        },
      ),
  );
}

/** One request for all of a node's jobs. One that Slurm has forgotten is absent. Throws a Failure if there is no answer. */
export async function lookUp(tools: SlurmTools, ids: readonly string[]): Promise<Map<string, SlurmFacts>> {
  const format = FIELDS.map((field) => `${field}:|`).join();
  const text = await tools
    .run('squeue', [
      '--noheader',
      '--all',
      '--states=all',
      `--jobs=${[...new Set(ids)].join()}`,
      `--Format=${format}`,
    ])
    .catch((error: unknown) => {
      if (/Invalid job id/.test(messageOf(error))) return '';
      throw error;
    });
  return parseJobs(text, Date.now() / 1000);
}

export function isUnderWay({ state }: SlurmFacts): boolean {
  return ['RUNNING', 'CONFIGURING', 'SUSPENDED', 'STOPPED', 'RESIZING', 'SIGNALING'].includes(state);
}

/** `exit` is the epilog's `CODE:SIGNAL`, which reads 0:0 for a cancelled job too. Undefined facts are those of no answer. */
export function slurmOutcome(exit: string | null, facts: SlurmFacts | undefined): Outcome {
  const [, code, signal] = /^(\d{1,3}):(\d{1,3})$/.exec(exit ?? '') ?? [];
  const state = facts?.state ?? 'COMPLETING';
  const exitCode =
    code === undefined
      ? state === 'COMPLETED'
        ? 0
        : null
      : Number(signal) > 0
        ? 128 + Number(signal)
        : Number(code);
  const detail = `Slurm ended it as ${state.slice(0, 40)}.`;
  if (['CANCELLED', 'PREEMPTED', 'PENDING', 'REQUEUED'].includes(state))
    return { kind: 'stopped', exitCode: exitCode || null, detail };
  if (state !== 'COMPLETED' && state !== 'COMPLETING')
    return { kind: 'error', exitCode: exitCode || null, detail };
  if (exitCode === null || (exitCode === 0 && state !== 'COMPLETED'))
    return { kind: 'lost', exitCode: null, detail: 'It has ended, but Slurm did not tell how.' };
  return { kind: 'exited', exitCode, detail: exitCode === 0 ? null : `It exited with code ${exitCode}.` };
}
