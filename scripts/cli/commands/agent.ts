import type { Command } from 'commander';
import { runAgent } from '../../../agent/agent.js';
import { addNodeOptions, type NodeOptions, nodeSettings } from '../agent-setup.js';
import { parseServerUrl, readToken } from '../connect.js';
import { agentStateDir } from '../home.js';
import { addLogOptions, createLogger, type LogOptions } from '../logger.js';
import { addExamples } from '../options.js';
import { shutdownSignal } from '../signals.js';

interface Options extends NodeOptions, LogOptions {
  server: string;
  tokenFile: string;
  state?: string;
}

export function define(command: Command): void {
  command
    .description(
      "Run a node's agent. Setting clocks, and running other accounts' jobs, need root. Jobs outlive it.",
    )
    .requiredOption('--server <url>', "the daemon's http(s):// address")
    .requiredOption(
      '--token-file <file>',
      "a file that holds an agent's token, such as the daemon's agent.token",
    )
    .option(
      '--state <dir>',
      'where the journal and profiles are kept (default: ~/.local/state/wattline/agent; under sudo, /var/lib/wattline/agent)',
    );
  addLogOptions(addNodeOptions(command)).action((options: Options) =>
    runAgent({
      ...nodeSettings(options),
      url: new URL(parseServerUrl(options.server, '--server')),
      token: readToken(options.tokenFile, "Copy agent.token from the daemon's state directory."),
      stateDir: agentStateDir(options.state),
      logger: createLogger(options.logLevel),
      signal: shutdownSignal(),
    }),
  );
  addExamples(
    command,
    'sudo wattline agent --server https://gpu-head:7420 --token-file /etc/wattline/agent.token',
  );
}
