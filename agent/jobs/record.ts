import { z } from 'zod';
import { Failure } from '../../shared/errors.js';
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
  const unended = z.object({ gpus: z.array(z.string()), end: z.null() });
  return new Set(journal.attempts.all().flatMap((record) => unended.safeParse(record).data?.gpus ?? []));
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
