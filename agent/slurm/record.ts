import { z } from 'zod';
import { outcomeSchema, slurmJobSchema, usageSchema } from '../../shared/protocol/messages.js';
import { paceStateSchema } from '../jobs/pacer.js';

/** A Slurm job in the journal. Times named `...Seconds` are on the monotonic clock of the boot `bootId`. */
export const slurmRecordSchema = z.object({
  job: slurmJobSchema.omit({ secondsAgo: true, deadlineInSeconds: true }),
  restarts: z.number().int(),
  comment: z.string(),
  conf: z.string().nullable(),
  bootId: z.string(),
  startedAtSeconds: z.number(),
  deadlineSeconds: z.number().nullable(),
  /** When Slurm kills it. */
  limitAtSeconds: z.number().nullable(),
  /** Its clocks are chosen, for good. */
  decided: z.boolean(),
  /** False if another job had one of its GPUs first: that one is charged. */
  metered: z.boolean(),
  pace: paceStateSchema.nullable(),
  /** As last journalled; final once it has `ended`. */
  usage: usageSchema,
  atSeconds: z.number(),
  /** Also by the node's calendar, which is all that is left after a reboot. */
  atEpochMs: z.number(),
  /** The outcome is null until Slurm has told it. */
  ended: z.object({ exit: z.string().nullable(), outcome: outcomeSchema.nullable() }).nullable(),
});
export type SlurmRecord = z.infer<typeof slurmRecordSchema>;
