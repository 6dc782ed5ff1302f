import { execa } from 'execa';
import { expect, it, vi } from 'vitest';
import { buildKernels, findNvcc } from '../../../agent/profiler/kernels.js';
import { scratchDir } from '../../support/cli.js';

it(
  'builds the CUDA kernels once, into a program that explains a missing GPU',
  { timeout: 180_000 },
  async (context) => {
    if (!findNvcc()) return context.skip('needs nvcc');
    const stateDir = scratchDir();
    const onBuild = vi.fn();
    const build = () => buildKernels(stateDir, new AbortController().signal, onBuild);
    const program = await build();
    expect(await build()).toBe(program);
    expect(onBuild).toHaveBeenCalledTimes(1);
    const result = await execa(program, ['mixed', '0', '0'], {
      env: { CUDA_VISIBLE_DEVICES: '' },
      reject: false,
    });
    expect(result).toMatchObject({ exitCode: 1, stderr: expect.stringContaining('No usable CUDA GPU') });
  },
);
