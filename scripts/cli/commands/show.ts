import type { Command } from 'commander';
import { connect } from '../connect.js';
import { parseJobId } from '../job-ids.js';
import { describeJob } from '../job-view.js';
import { addExamples } from '../options.js';
import { printResult } from '../output.js';

export function define(command: Command): void {
  command
    .description('Show a job, and why it got its clocks or why it waits.')
    .argument('<id>', "the job's id", parseJobId)
    .option('--json', 'print JSON')
    .action(async (id: number, options: { json?: boolean }) => {
      printResult(options, await connect().job(id), describeJob);
    });
  addExamples(command, 'wattline show 12');
}
