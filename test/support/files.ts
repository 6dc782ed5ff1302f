import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchDir } from './cli.js';

/** A scratch file with this content. */
export function fileWith(content: string | Uint8Array, name = 'table.csv'): string {
  const file = join(scratchDir(), name);
  writeFileSync(file, content);
  return file;
}
