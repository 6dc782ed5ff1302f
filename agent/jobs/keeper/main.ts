// The keeper: the parent of an agent's jobs. Only a parent learns an exit code, so it outlives the agent, and writes
// each job's output and end to files. It exits once its agent has gone and its last job has ended.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, closeSync, openSync, writeFileSync, writeSync } from 'node:fs';
import { constants } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, messageOf } from '../../../shared/errors.js';
import { monotonicSeconds } from '../../../shared/monotonic.js';
import { attemptFiles, type AttemptFiles, type Claim, type Exit } from '../files.js';
import { endTree, identify, isAlive, membersOf, type ProcessId } from '../tree.js';
import { pipeMaker } from './pipes.js';
import type { KeeperNews, KeeperRequest } from './protocol.js';
import { spool } from './spool.js';

type Start = Extract<KeeperRequest, { type: 'start' }>;

/** Helpers such as `tee` get this long to finish by themselves after the command has ended. */
const STRAGGLER_MS = 200;
/** Spaces that keep a file's block allocated, so that it can still be written when the disk is full. */
const RESERVED = ' '.repeat(256);

const jobsDir = process.argv[2] ?? '';
const keeper = identify(process.pid);
const makePipe = pipeMaker(join(jobsDir, 'spare'));

function claimText(job: ProcessId | null): string {
  return JSON.stringify({ keeper, job } satisfies Claim).padEnd(RESERVED.length);
}

async function run(
  { key, launch, uid, maxOutputBytes, graceSeconds }: Start,
  files: AttemptFiles,
): Promise<Exit> {
  const claim = openSync(files.claim, 'wx', 0o600);
  let endSpool = (): void => undefined;
  try {
    writeSync(claim, claimText(null), 0);
    writeFileSync(files.exit, RESERVED, { mode: 0o600 });
    makePipe(files.pipe);
    chownSync(files.pipe, uid, -1);
    endSpool = spool(files, maxOutputBytes);
    const child = spawnOn(files.pipe, launch);
    const exited = once(child, 'exit') as Promise<[number | null, NodeJS.Signals | null]>;
    const leader = child.pid === undefined ? keeper : identify(child.pid);
    if (leader !== keeper) writeSync(claim, claimText(leader), 0);
    const [code, signal] = await exited;
    const tree = { key, leader, bySession: true };
    if (membersOf(tree).length > 0) await sleep(STRAGGLER_MS).then(() => endTree(tree, graceSeconds));
    const exitCode = signal ? 128 + constants.signals[signal] : code;
    return { atSeconds: monotonicSeconds(), exitCode, signal, startError: null };
  } finally {
    endSpool();
    closeSync(claim);
  }
}

function spawnOn(pipe: string, { file, args, env, cwd }: Start['launch']): ChildProcess {
  // Open for reading too, so that the job gets no SIGPIPE if the keeper dies.
  const fd = openSync(pipe, 'r+');
  try {
    return spawn(file, args, { env, cwd, detached: true, stdio: ['ignore', fd, fd] });
  } finally {
    closeSync(fd);
  }
}

async function keep(request: Start): Promise<void> {
  const files = attemptFiles(jobsDir, request.key);
  const exit = await run(request, files).catch((error: unknown): Exit => {
    const startError = codeOf(error) ?? messageOf(error).slice(0, 100);
    return { atSeconds: monotonicSeconds(), exitCode: null, signal: null, startError };
  });
  tell({ key: request.key, exit });
}

function tell(news: KeeperNews): void {
  try {
    const { exit } = attemptFiles(jobsDir, news.key);
    writeFileSync(exit, JSON.stringify(news.exit), { flag: 'r+', flush: !process.connected });
  } catch {
    // An agent that is still there learns it from the message.
  }
  if (process.connected) process.send?.(news, undefined, undefined, () => null);
}

/** Only its output and the time of its end can still be had. */
function spoolOrphan({ key, job, maxOutputBytes }: Extract<KeeperRequest, { type: 'spool' }>): void {
  const files = attemptFiles(jobsDir, key);
  writeFileSync(files.claim, claimText(job), { flag: 'r+' });
  const endSpool = spool(files, maxOutputBytes);
  const watch = setInterval(() => {
    if (isAlive(job)) return;
    clearInterval(watch);
    endSpool();
    tell({ key, exit: { atSeconds: monotonicSeconds(), exitCode: null, signal: null, startError: null } });
  }, 250);
}

process.on('message', (request: KeeperRequest) => {
  if (request.type === 'start') void keep(request);
  else spoolOrphan(request);
});
// One job's fault must not cost the others their exit codes.
process.on('uncaughtException', () => null);
for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP', 'SIGUSR1']) process.on(signal, () => null);
