import { existsSync } from 'node:fs';
import { join } from 'node:path';

/** The path of a system tool. Skips the test where it is absent, or fails it under CI, which installs them all. */
export function systemTool(context: { skip(reason: string): never }, ...names: string[]): string {
  const dirs = [...process.env.PATH!.split(':'), '/usr/sbin'];
  return (
    names.flatMap((name) => dirs.map((dir) => join(dir, name))).find((path) => existsSync(path)) ??
    lacking(context, `needs ${names[0]}`)
  );
}

export function lacking(context: { skip(reason: string): never }, reason: string): never {
  if (process.env.WATTLINE_TEST_ALL) throw new Error(`This test ${reason}.`);
  console.warn(`Skipped a test that ${reason}.`);
  return context.skip(reason);
}
