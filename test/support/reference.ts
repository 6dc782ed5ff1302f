import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { packagePath } from '../../shared/package.js';

/** A path in the reference data beside the project, which is not ours to ship. Skips the test where it is absent. */
export function referencePath(context: { skip(reason: string): never }, relative: string): string {
  const path = join(packagePath('../shared'), relative);
  return existsSync(path) ? path : context.skip(`needs the reference data ../shared/${relative}`);
}
