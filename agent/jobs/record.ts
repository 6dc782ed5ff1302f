import { z } from 'zod';
import { orderSchema, outcomeSchema, usageSchema } from '../../shared/protocol/messages.js';
import { profileSchema } from '../../shared/protocol/profile.js';
import type { Journal } from './journal.js';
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
  return new Set(journal.attempts().flatMap((record) => unended.safeParse(record).data?.gpus ?? []));
}
