import { execFileSync } from 'node:child_process';
import { mkdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';

const BATCH = 32;

/**
 * Jobs write to a FIFO. With Node's own pipes, which are sockets, `echo > /dev/stderr` fails; with a file it erases
 * the output; and a FIFO can be picked up again if its reader dies. Only mkfifo makes one, so they are made in batches.
 */
export function pipeMaker(spareDir: string): (path: string) => void {
  let spare: string[] = [];
  return (path) => {
    if (spare.length === 0) {
      rmSync(spareDir, { recursive: true, force: true });
      mkdirSync(spareDir, { mode: 0o700 });
      const names = Array.from({ length: BATCH }, (_, index) => join(spareDir, String(index)));
      execFileSync('mkfifo', ['-m', '600', ...names], { stdio: 'ignore' });
      spare = names;
    }
    renameSync(spare.pop() ?? '', path);
  };
}
