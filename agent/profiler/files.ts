import { createHash, randomUUID } from 'node:crypto';
import { mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { Failure, messageOf } from '../../shared/errors.js';

/** A file name's worth of hash, the same for the same values. */
export function fingerprint(...values: unknown[]): string {
  return createHash('sha256').update(JSON.stringify(values)).digest('hex').slice(0, 20);
}

/** Replaces `file` in one step, so that a crash leaves the old content or the new. */
export function writeJson(file: string, value: unknown): void {
  const draft = `${file}.${randomUUID()}.tmp`;
  try {
    mkdirSync(dirname(file), { recursive: true });
    try {
      writeFileSync(draft, `${JSON.stringify(value)}\n`, { flush: true });
      renameSync(draft, file);
    } finally {
      rmSync(draft, { force: true });
    }
  } catch (error) {
    throw new Failure(`Cannot write ${file}: ${messageOf(error)}. Check the disk's space and permissions.`);
  }
}
