import { resolve } from 'node:path';
import { Failure } from '../../shared/errors.js';

/** The submitter's directory, or `given` within it. */
export function jobDirectory(given = '.'): string {
  try {
    return resolve(given);
  } catch {
    throw new Failure('The current directory no longer exists. Change to one that does.');
  }
}

/** The submitter's environment, without the token: a job's output and processes are no place for it. */
export function jobEnvironment(): Record<string, string> {
  return Object.fromEntries(
    Object.entries(process.env).filter(
      (entry): entry is [string, string] => entry[1] !== undefined && entry[0] !== 'WATTLINE_TOKEN',
    ),
  );
}
