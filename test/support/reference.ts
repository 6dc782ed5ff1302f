import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { TestContext } from 'vitest';
import { packagePath } from '../../shared/package.js';

/** A path in the reference folder beside the project. Skips the test where it is absent, or fails it under CI. */
export function referencePath(context: Pick<TestContext, 'skip'>, relative: string): string {
  const path = join(packagePath('../shared'), relative);
  if (existsSync(path)) return path;
  const reason = `needs the reference material ../shared/${relative}`;
  if (process.env.CI === 'true') throw new Error(`This test ${reason}.`);
  return context.skip(reason);
}
