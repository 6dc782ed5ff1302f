import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execaSync } from 'execa';
import { onTestFinished, type TestContext, vi } from 'vitest';
import { packagePath } from '../../shared/package.js';
import { scratchDir } from './cli.js';

/** Builds the stand-in NVML library, and has this test's child processes load it. Returns a way to change its mode. */
export function standInNvml(context: Pick<TestContext, 'skip'>, mode: string) {
  const dir = scratchDir();
  const build = execaSync(
    'cc',
    ['-shared', '-fPIC', '-o', join(dir, 'libnvidia-ml.so.1'), packagePath('test/support/nvml.c')],
    { reject: false },
  );
  if (build.code === 'ENOENT') context.skip('needs a C compiler');
  if (build.failed) throw new Error(build.stderr);
  const setMode = (next: string) => writeFileSync(join(dir, 'mode'), next);
  setMode(mode);
  vi.stubEnv('LD_LIBRARY_PATH', dir);
  vi.stubEnv('NVML_MODE', join(dir, 'mode'));
  onTestFinished(() => void vi.unstubAllEnvs());
  return setMode;
}
