import type { Command } from 'commander';
import { formatDuration } from '../../../shared/formats/duration.js';
import { savedShare } from '../../../shared/formats/job.js';
import { formatEnergy, formatPercent, plural } from '../../../shared/formats/text.js';
import type { Report } from '../../../shared/protocol/report.js';
import { connect } from '../connect.js';
import { addExamples } from '../options.js';
import { printResult } from '../output.js';

function describe({ source, total }: Report): string {
  if (total.jobs === 0) return 'No job has run yet.';
  const share = savedShare({ joules: total.runJoules, savedJoules: total.savedJoules });
  return [
    `Jobs       ${total.jobs}, for ${formatDuration(total.gpuSeconds)} of GPU time`,
    `Energy     ${formatEnergy(total.runJoules)} (${source === 'mixed' ? 'part measured, part simulated' : source}; GPU only, no host power)`,
    `Saved      ${formatEnergy(total.savedJoules)} (${formatPercent(share)}; estimated against default clocks)`,
    `Deadlines  ${total.deadlinesMet} of ${total.deadlines} met`,
    ...(total.unmeteredJobs > 0
      ? [`The energy of ${plural(total.unmeteredJobs, 'job')} is unknown, and left out.`]
      : []),
  ].join('\n');
}

export function define(command: Command): void {
  command
    .description('Report energy used, energy saved and deadlines met.')
    .option('--json', 'print JSON')
    .action(async (options: { json?: boolean }) => printResult(options, await connect().report(), describe));
  addExamples(command, 'wattline report');
}
