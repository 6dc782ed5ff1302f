import { z } from 'zod';

const reportRowSchema = z.object({
  jobs: z.number().int().describe('Jobs that ran in the period.'),
  gpuSeconds: z.number(),
  runJoules: z.number().nullable().describe('Measured on GPUs that ran a job. Null if none was metered.'),
  savedJoules: z.number().nullable().describe('Estimated against default clocks.'),
  unmeteredJobs: z.number().int(),
  deadlines: z
    .number()
    .int()
    .describe('Jobs with a deadline that ended in the period, cancelled ones aside.'),
  deadlinesMet: z.number().int(),
});
export type ReportRow = z.infer<typeof reportRowSchema>;

export const reportSchema = z.object({
  source: z
    .enum(['measured', 'simulated', 'mixed'])
    .describe('Whether the energy is of real or of mock GPUs.'),
  hostPowerIncluded: z.literal(false),
  total: reportRowSchema,
});
export type Report = z.infer<typeof reportSchema>;
