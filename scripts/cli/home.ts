import { homedir } from 'node:os';
import { join, resolve } from 'node:path';

export const SYSTEM_HOME = '/var/lib/wattline';

/** Where state goes when no --state is given. The agent's is `agent/` inside it. */
export function wattlineHome(): string {
  const { WATTLINE_HOME, SUDO_USER, XDG_STATE_HOME } = process.env;
  if (WATTLINE_HOME) return resolve(WATTLINE_HOME);
  if (SUDO_USER && process.getuid?.() === 0) return SYSTEM_HOME;
  return join(XDG_STATE_HOME || join(homedir(), '.local/state'), 'wattline');
}

export function agentStateDir(given: string | undefined): string {
  return resolve(given ?? join(wattlineHome(), 'agent'));
}
