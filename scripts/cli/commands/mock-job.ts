import { writeFileSync } from 'node:fs';
import type { Command } from 'commander';
import { beginLoad } from '../../../agent/gpu/mock/load.js';
import { addExamples, integerFlag, numberFlag } from '../options.js';
import { print } from '../output.js';

interface Options {
  workload?: string;
  seconds: number;
  progress?: boolean;
  exitCode: number;
}

async function run({ workload, seconds, progress, exitCode }: Options): Promise<void> {
  const load = beginLoad(workload ?? null);
  const file = progress ? process.env.WATTLINE_PROGRESS : undefined;
  let tenths = 0;
  await load.work(seconds / load.timeScale, (share) => {
    if (file) writeFileSync(file, share.toFixed(4));
    if (Math.floor(share * 10) <= tenths) return;
    tenths = Math.floor(share * 10);
    print(`${tenths * 10}% done`);
  });
  load.end();
  process.exitCode = exitCode;
}

export function define(command: Command): void {
  command
    .description('A job for mock GPUs. It draws power on them, and its progress follows their clocks.')
    .option(
      '--workload <name>',
      'compute, memory, mixed or any other name; on a replay, a workload of its sweep',
    )
    .option(
      '--seconds <seconds>',
      'its run time at default clocks, before the time scale',
      numberFlag(0.001, 1e8),
      30,
    )
    .option('--progress', 'write its progress to WATTLINE_PROGRESS')
    .option('--exit-code <code>', 'exit with this code', integerFlag(0, 255), 0)
    .action(run);
  addExamples(
    command,
    'wattline submit --workload memory -- wattline mock-job --workload memory --seconds 60',
  );
}
