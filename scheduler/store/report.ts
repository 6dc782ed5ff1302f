import type { Report, ReportRow } from '../../shared/protocol/report.js';
import type { Store } from './database.js';

export function buildReport(store: Store): Report {
  const energy = store
    .sql<Omit<ReportRow, 'deadlines' | 'deadlinesMet'> & { mock: number; real: number }>(
      `SELECT count(DISTINCT job_id) AS jobs, total((usage ->> 'seconds') * json_array_length(plan, '$.gpus')) AS gpuSeconds,
         sum(usage ->> 'joules') AS runJoules, sum(usage ->> 'savedJoules') AS savedJoules,
         count(DISTINCT job_id) FILTER (WHERE usage ->> 'joules' IS NULL) AS unmeteredJobs,
         total(simulated) AS mock, total(NOT simulated) AS real
       FROM attempts WHERE outcome IS NOT 'unstarted'`,
    )
    .get();
  const deadlines = store
    .sql<Pick<ReportRow, 'deadlines' | 'deadlinesMet'>>(
      `SELECT count(*) AS deadlines, count(*) FILTER (WHERE state = 'succeeded' AND ended_at <= deadline) AS deadlinesMet
       FROM jobs WHERE deadline IS NOT NULL AND state IN ('succeeded', 'failed', 'lost')`,
    )
    .get();
  if (!energy || !deadlines) throw new Error('An aggregate query returned no row.');
  const { mock, real, ...total } = energy;
  const source = mock === 0 ? 'measured' : real === 0 ? 'simulated' : 'mixed';
  return { source, hostPowerIncluded: false, total: { ...total, ...deadlines } };
}
