import { appendFileSync, closeSync, fdatasyncSync, mkdirSync, openSync, statSync } from 'node:fs';
import { join } from 'node:path';

/** Each job's output, over all its attempts, in a file of its own. */
export interface Logs {
  path(jobId: number): string;
  size(jobId: number): number;
  append(jobId: number, data: Uint8Array): void;
  /** Puts it on disk, before the node is told to forget its copy. */
  flush(jobId: number): void;
}

export function openLogs(dir: string): Logs {
  mkdirSync(dir, { recursive: true, mode: 0o700 });
  const path = (jobId: number): string => join(dir, `${jobId}.log`);
  const size = (jobId: number): number => statSync(path(jobId), { throwIfNoEntry: false })?.size ?? 0;
  return {
    path,
    size,
    append: (jobId, data) => appendFileSync(path(jobId), data, { mode: 0o600 }),
    flush(jobId) {
      if (size(jobId) === 0) return;
      const fd = openSync(path(jobId), 'r+');
      try {
        fdatasyncSync(fd);
      } finally {
        closeSync(fd);
      }
    },
  };
}
