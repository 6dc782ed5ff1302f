// A mock node's power and host, as files that `wattline mock-node` and tests change.

import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { InputError } from '../../../shared/errors.js';
import { mockDir } from './files.js';

export type MockFlag = 'asleep' | 'busy';

function fileOf(stateDir: string, flag: MockFlag): string {
  return join(stateDir, `mock-${flag}`);
}

export function hasMockFlag(stateDir: string, flag: MockFlag): boolean {
  return existsSync(fileOf(stateDir, flag));
}

export function setMockFlag(stateDir: string, flag: MockFlag, on: boolean): void {
  if (!existsSync(mockDir(stateDir)))
    throw new InputError(
      `${stateDir} is not the state directory of a mock agent. Give that agent's --state.`,
    );
  if (on) writeFileSync(fileOf(stateDir, flag), '');
  else rmSync(fileOf(stateDir, flag), { force: true });
}
