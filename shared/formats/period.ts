import { InputError } from '../errors.js';
import { parseDeadline } from './deadline.js';
import { matchDuration } from './duration.js';

/**
 * One end of a period that has passed. A duration counts back from `now`. A day or a month is its start for `since`,
 * and its end for `until`, in the local time zone.
 */
export function parsePeriodEdge(typed: string, edge: 'since' | 'until', now: Date): Date {
  const text = typed.trim().toLowerCase();
  const after = edge === 'until' ? 1 : 0;
  const back = ['today', 'yesterday'].indexOf(text);
  if (back >= 0) return new Date(now.getFullYear(), now.getMonth(), now.getDate() - back + after);
  const month = /^(\d{4})-(0?[1-9]|1[0-2])$/.exec(text);
  if (month) return new Date(Number(month[1]), Number(month[2]) - 1 + after);
  if (/^\d{4}-\d\d?-\d\d?$/.test(text)) {
    const day = parseDeadline(text, now);
    return new Date(day.getFullYear(), day.getMonth(), day.getDate() + after);
  }
  if (text === 'now' || /^\d{4}-\d\d?-\d/.test(text)) return parseDeadline(text, now);
  const seconds = /[a-z]/.test(text) ? matchDuration(text.replace(/ ago$/, '')) : null;
  if (seconds !== null) return new Date(now.getTime() - seconds * 1000);
  throw new InputError(
    `"${typed}" is not a time in the past. Type one like 7d, yesterday, 2030-01, 2030-01-31 or 2030-01-31T18:00.`,
  );
}
