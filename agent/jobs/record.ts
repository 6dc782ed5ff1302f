import { z } from 'zod';
import { Failure } from '../../shared/errors.js';
import { monotonicSeconds } from '../../shared/monotonic.js';
import { describeIssues } from '../../shared/protocol/fields.js';
import { orderSchema, outcomeSchema, usageSchema } from '../../shared/protocol/messages.js';
import { profileSchema } from '../../shared/protocol/profile.js';
import type { Journal, Records } from './journal.js';
import { paceStateSchema } from './pacer.js';

export const keptOrderSchema = orderSchema.omit({ env: true });
/** The environment is needed only to start, and may hold secrets. */
export type KeptOrder = z.infer<typeof keptOrderSchema>;

/** An attempt in the journal. Times named `...Seconds` are on the monotonic clock of the boot `bootId`. */
export const attemptRecordSchema = z.object({
  order: keptOrderSchema,
  gpus: z.array(z.string()),
  bootId: z.string(),
  finishBySeconds: z.number().nullable(),
  stopping: z.enum(['stopped', 'timeout']).nullable(),
  pace: paceStateSchema.nullable(),
  /** As last journalled; final once there is an `end`. */
  usage: usageSchema,
  /** When `usage` was taken, also by the node's calendar, which is all that is left after a reboot. */
  atSeconds: z.number(),
  atEpochMs: z.number(),
  end: z.object({ outcome: outcomeSchema, profile: profileSchema.nullable() }).nullable(),
});
export type AttemptRecord = z.infer<typeof attemptRecordSchema>;

/** The GPUs of the jobs that a stopped agent left running. */
export function gpusWithJobs(journal: Journal): Set<string> {
  const queued = z.object({ gpus: z.array(z.string()), end: z.null() });
  const underSlurm = z.object({ job: z.object({ gpus: z.array(z.string()) }), ended: z.null() });
  return new Set([
    ...journal.attempts.all().flatMap((record) => queued.safeParse(record).data?.gpus ?? []),
    ...journal.slurmJobs.all().flatMap((record) => underSlurm.safeParse(record).data?.job.gpus ?? []),
  ]);
}

export function storedRecords<T>(records: Records, schema: z.ZodType<T>, stateDir: string): T[] {
  return records.all().map((stored) => {
    const parsed = schema.safeParse(stored);
    if (parsed.success) return parsed.data;
    throw new Failure(
      `The journal in ${stateDir} has a damaged record (${describeIssues(parsed.error)}). Once its jobs have ended, remove it and run \`wattline forget\` for this node.`,
    );
  });
}

const JOURNAL_EVERY_SECONDS = 30;

type Stamped = Pick<AttemptRecord, 'bootId' | 'usage' | 'atSeconds' | 'atEpochMs'>;

/** Often at first: after a crash, the last power in the journal is what fills the gap. */
export function isSaveDue({ atSeconds, usage }: Stamped): boolean {
  return monotonicSeconds() - atSeconds >= Math.min(JOURNAL_EVERY_SECONDS, Math.max(0.5, usage.seconds));
}

/** How long ago a record's usage was taken; for a job that has ended, that is its end. */
export function ageOf({ bootId, atSeconds, atEpochMs }: Stamped, thisBootId: string): number {
  return Math.max(
    0,
    bootId === thisBootId ? monotonicSeconds() - atSeconds : (Date.now() - atEpochMs) / 1000,
  );
}
