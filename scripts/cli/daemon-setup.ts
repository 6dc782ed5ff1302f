import { chmodSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { type Command, InvalidArgumentError, Option } from 'commander';
import type { Logger } from 'pino';
import { callerName, findAccount } from '../../agent/jobs/account.js';
import { type Address, serve, type Server } from '../../scheduler/api/serve.js';
import { DEFAULT_SETTINGS, type Settings } from '../../scheduler/daemon/settings.js';
import { messageOf } from '../../shared/errors.js';
import { parsePercent } from '../../shared/formats/percent.js';
import { type Pointer, POINTER_FILE, readPointer } from './connect.js';
import { wattlineHome } from './home.js';
import { flag, numberFlag } from './options.js';

const DEFAULT_ADDRESS: Address = { host: '127.0.0.1', port: 7420 };

export interface DaemonOptions {
  state?: string;
  listen?: Address;
  policy?: Settings['policy'];
  theta?: number;
  maxSlowdown?: number;
}

function parseAddress(text: string): Address {
  const [, bracketed, plain, port = ''] = /^(?:(?:\[([\da-f:.]+)\]|([\w.-]*)):)?(\d{1,5})$/i.exec(text) ?? [];
  if (port === '' || Number(port) > 65535)
    throw new InvalidArgumentError('Give HOST:PORT, such as 127.0.0.1:7420.');
  return { host: bracketed ?? (plain || DEFAULT_ADDRESS.host), port: Number(port) };
}

export function addDaemonOptions(command: Command): Command {
  return command
    .option(
      '--state <dir>',
      'where the database, logs and tokens are kept (default: ~/.local/state/wattline; under sudo, /var/lib/wattline)',
    )
    .option('--listen <host:port>', 'the address to serve (default: 127.0.0.1:7420)', parseAddress)
    .addOption(
      new Option('--policy <name>', 'how jobs with a deadline are placed (default: edl)').choices([
        'edl',
        'marginal',
      ]),
    )
    .option(
      '--theta <factor>',
      'EDL may shorten a job to this share of its cheapest run time (default: 0.9)',
      numberFlag(0.01, 1),
    )
    .option(
      '--max-slowdown <percent>',
      'for jobs with no deadline that do not say (default: 10%)',
      flag(parsePercent),
    );
}

export interface RunningDaemon extends Server {
  readonly stateDir: string;
}

/** Starts the daemon, and leaves a pointer to it in its state directory and, for `up`, where clients look. */
export async function startDaemon(
  options: DaemonOptions,
  logger: Logger,
  withAgent = false,
): Promise<RunningDaemon> {
  const stateDir = resolve(options.state ?? wattlineHome());
  const {
    policy = DEFAULT_SETTINGS.policy,
    theta = DEFAULT_SETTINGS.theta,
    maxSlowdown = DEFAULT_SETTINGS.maxSlowdown,
  } = options;
  const server = await serve({
    stateDir,
    listen: options.listen ?? DEFAULT_ADDRESS,
    owner: await findAccount(callerName()),
    settings: { ...DEFAULT_SETTINGS, policy, theta, maxSlowdown },
    logger,
  });
  const dirs = [...new Set([stateDir, ...(withAgent ? [wattlineHome()] : [])])];
  const pointer: Pointer = {
    url: server.url,
    tokenFile: join(stateDir, 'admin.token'),
    pid: process.pid,
    withAgent,
  };
  for (const dir of dirs) leavePointer(dir, pointer, logger);
  logger.info({ url: server.url, state: stateDir }, 'daemon listening');
  return {
    ...server,
    stateDir,
    async close() {
      for (const dir of dirs) if (readPointer(dir)?.pid === process.pid) rmSync(join(dir, POINTER_FILE));
      await server.close();
    },
  };
}

function leavePointer(dir: string, pointer: Pointer, logger: Logger): void {
  try {
    if (mkdirSync(dir, { recursive: true })) chmodSync(dir, 0o711);
    const file = join(dir, POINTER_FILE);
    rmSync(file, { force: true });
    writeFileSync(file, `${JSON.stringify(pointer)}\n`, { flag: 'wx' });
    chmodSync(file, 0o644);
  } catch (error) {
    logger.warn(`Clients will need WATTLINE_URL and WATTLINE_TOKEN: ${messageOf(error)}.`);
  }
}
