import { closeSync, openSync, readSync } from 'node:fs';
import { sizeOf } from './files.js';

/** The last figure from 0 to 1 in a job's progress file, or null. The text is the job's, so only its end is read. */
export function readProgress(file: string): number | null {
  const sizeBytes = sizeOf(file);
  if (sizeBytes === 0) return null;
  const buffer = Buffer.alloc(64);
  try {
    const fd = openSync(file, 'r');
    try {
      const length = readSync(fd, buffer, 0, buffer.length, Math.max(0, sizeBytes - buffer.length));
      const last = buffer.toString('latin1', 0, length).trim().split(/\s+/).at(-1) ?? '';
      const value = /^(\d+\.?\d*|\.\d+)(e-?\d+)?$/i.test(last) ? Number(last) : NaN;
      return value <= 1 ? value : null;
    } finally {
      closeSync(fd);
    }
  } catch {
    return null;
  }
}
