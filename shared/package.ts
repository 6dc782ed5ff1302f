import { readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const above = dirname(dirname(fileURLToPath(import.meta.url)));
// Tests load this file from the source tree; everything else loads it from dist/.
const root = basename(above) === 'dist' ? dirname(above) : above;

/** A file of the installed package, such as `dist/scripts/cli/main.js`. */
export function packagePath(relative: string): string {
  return join(root, relative);
}

/** The argument list that runs the built `wattline` command with no PATH. */
export function wattlineCommand(...args: string[]): string[] {
  return [process.execPath, packagePath('dist/scripts/cli/main.js'), ...args];
}

export function packageVersion(): string {
  return (JSON.parse(readFileSync(packagePath('package.json'), 'utf8')) as { version: string }).version;
}
