import type { Command } from 'commander';
import { bugReport } from '../../../agent/doctor/bug-report.js';
import { examine } from '../../../agent/doctor/examine.js';
import type { Finding } from '../../../agent/doctor/finding.js';
import { Failure } from '../../../shared/errors.js';
import { writeForCaller } from '../caller-files.js';
import { agentStateDir } from '../home.js';
import { addExamples, addMockOptions, type MockOptions, requireWritable } from '../options.js';
import { note, print, printJson } from '../output.js';
import { shutdownSignal } from '../signals.js';

interface Options extends MockOptions {
  state?: string;
  report?: string;
  json?: boolean;
}

function describe({ result, check, gpu, message }: Finding): string {
  const lead = `${(result === 'failed' ? 'FAILED' : result).padEnd(9)}${(gpu === null ? check : `GPU ${gpu} ${check}`).padEnd(19)}`;
  return lead + message.replaceAll('\n', `\n${' '.repeat(lead.length)}`);
}

async function doctor({ mock, timeScale, state, report, json }: Options): Promise<void> {
  if (report !== undefined) requireWritable(report);
  const signal = shutdownSignal();
  const source = { mock, timeScale, stateDir: agentStateDir(state) };
  const examination = await examine(source, signal, (finding) =>
    (json ? note : print)(describe(finding)),
  ).catch((error: unknown) => {
    throw signal.aborted ? new Failure('The checks were interrupted.') : error;
  });
  const ok = examination.findings.every(({ result }) => result !== 'failed');
  if (json) printJson({ ok, findings: examination.findings });
  if (report !== undefined) {
    await writeForCaller(report, `${JSON.stringify(bugReport(examination), null, 2)}\n`);
    note(`The report is in ${report}. It names no host, account, path or GPU id.`);
  }
  if (!ok) process.exitCode = 1;
}

export function define(command: Command): void {
  addMockOptions(command)
    .description(
      'Check the driver, the sensors and nvcc, and set, measure and restore the clocks of each idle GPU. It exits 1 if a check fails.',
    )
    .option('--state <dir>', "the state directory of this machine's agent")
    .option('--report <file>', 'write a report, free of personal details, to attach to a bug')
    .option('--json', 'print JSON')
    .action(doctor);
  addExamples(command, 'sudo wattline doctor --report doctor.json');
}
