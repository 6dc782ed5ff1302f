// The hooks' side of the agent's socket. It runs at every job's start and end, so it stays free of slow imports.

import { connect } from 'node:net';

export const DEFAULT_SOCKET = '/run/wattline/slurm.sock';

const VARIABLES =
  /^(SLURM_(JOB_(ID|GPUS|USER|UID|COMMENT|RESTART_COUNT|EXIT_CODE2)|CLUSTER_NAME|CONF)|CUDA_VISIBLE_DEVICES)$/;
const PATIENCE_MS = 3000;

/** Tells the agent of a job's start or end. Resolves to what went wrong, or null, within seconds whatever happens. */
export function tellAgent(socketPath: string, event: 'prolog' | 'epilog'): Promise<string | null> {
  const env = Object.fromEntries(
    Object.entries(process.env)
      .filter(([name]) => VARIABLES.test(name))
      .map(([name, value]) => [name, value?.slice(0, 4096)]),
  );
  return new Promise((resolve) => {
    const socket = connect(socketPath);
    const finish = (problem: string | null): void => {
      clearTimeout(timer);
      socket.destroy();
      resolve(problem);
    };
    const timer = setTimeout(finish, PATIENCE_MS, 'the agent did not answer in time');
    socket.on('error', (error) => finish(`no agent listens (${error.message})`));
    socket.on('data', (answer) => finish(String(answer).trim() || null));
    socket.on('end', () => finish('the agent hung up'));
    socket.write(`${JSON.stringify({ event, env })}\n`);
  });
}
