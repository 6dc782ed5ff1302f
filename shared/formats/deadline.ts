import { InputError } from '../errors.js';
import { formatDuration, matchDuration, parseDuration } from './duration.js';

const WEEKDAYS = ['sunday', 'monday', 'tuesday', 'wednesday', 'thursday', 'friday', 'saturday'];
const DAY_MS = 86_400_000;
const DAY = /\d{4}-\d\d?-\d\d?|today|tomorrow|(?:sun|mon|tue|wed|thu|fri|sat)[a-z]*/.source;
const DAY_FIRST = new RegExp(`^(${DAY})(?:(?:,? at |,? |t)(.+))?$`);
const DAY_LAST = new RegExp(`^(.+?),? (?:on )?(${DAY})$`);
const TIME = /^(\d\d?)(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?)? ?(?:([ap])\.?m\.?)?$/;
const ZONE = /^(.+?) ?(?:z|utc|gmt|(?:utc|gmt)?([+-])([01]?\d)(?::?([0-5]\d))?)$/;

// A "wall" time is what a clock on the wall shows, held as the milliseconds that it would be in UTC.

interface TimeOfDay {
  /** Since the start of the day. Midnight is the day's end. */
  readonly ms: number;
  /** Ahead of UTC; null for the local zone. */
  readonly offsetMs: number | null;
}

const END_OF_DAY: TimeOfDay = { ms: DAY_MS - 1000, offsetMs: null };

function wallOf(date: Date, offsetMs: number | null): number {
  return date.getTime() + (offsetMs ?? -date.getTimezoneOffset() * 60_000);
}

/** A local time that occurs twice is its first occurrence; one that never occurs moves forward. */
function dateOf(wall: number, offsetMs: number | null): Date {
  return offsetMs === null ? new Date(new Date(wall).toISOString().slice(0, -1)) : new Date(wall - offsetMs);
}

function msOfDay(text: string): number | null {
  if (text === 'noon') return DAY_MS / 2;
  if (text === 'midnight' || /^24:00(:00)?$/.test(text)) return DAY_MS;
  const [, hourText, minuteText, secondText, half] = TIME.exec(text) ?? [];
  if (minuteText === undefined && half === undefined) return null;
  const hour = Number(hourText);
  const minute = Number(minuteText ?? 0);
  const second = Number(secondText?.replace(',', '.') ?? 0);
  if (minute > 59 || second >= 60 || (half ? hour < 1 || hour > 12 : hour > 23)) {
    throw new InputError(
      `There is no time of day "${text}". Type one like 18:00 or 6pm, or a duration like 36h.`,
    );
  }
  const hourOfDay = half ? (hour % 12) + (half === 'p' ? 12 : 0) : hour;
  return Math.round((hourOfDay * 3600 + minute * 60 + second) * 1000);
}

function timeOfDay(text: string): TimeOfDay | null {
  const [zoned, clock = text, sign, hours = 0, minutes = 0] = ZONE.exec(text) ?? [];
  const ms = msOfDay(clock);
  const offsetMs = (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * 60_000;
  return ms === null ? null : { ms, offsetMs: zoned ? offsetMs : null };
}

/** The wall times at which the days that `text` can mean begin, soonest first. */
function candidateDays(text: string | undefined, today: number): number[] {
  if (text === undefined) return [today, today + DAY_MS];
  if (text === 'today') return [today];
  if (text === 'tomorrow') return [today + DAY_MS];
  if (/^\d/.test(text)) {
    const iso = text.replace(/-(\d)\b/g, '-0$1');
    const day = new Date(`${iso}T00:00Z`);
    if (day.toJSON()?.startsWith(iso) && /^[1-8]/.test(iso)) return [day.getTime()];
    throw new InputError(`There is no date ${text}. Type it as year-month-day.`);
  }
  const weekday = WEEKDAYS.findIndex((name) => name.startsWith(text));
  if (weekday < 0) return [];
  const first = today + ((weekday - new Date(today).getUTCDay() + 7) % 7) * DAY_MS;
  return [first, first + 7 * DAY_MS];
}

function fromCalendar(text: string, now: Date): Date | null {
  const dayFirst = DAY_FIRST.exec(text);
  const dayLast = DAY_LAST.exec(text);
  const timeText = dayFirst ? dayFirst[2] : (dayLast?.[1] ?? text);
  const time = timeText === undefined ? END_OF_DAY : timeOfDay(timeText);
  if (!time) return null;
  const today = Math.floor(wallOf(now, time.offsetMs) / DAY_MS) * DAY_MS;
  const walls = candidateDays(dayFirst?.[1] ?? dayLast?.[2], today).map((day) => day + time.ms);
  const wall = walls.find((candidate) => dateOf(candidate, time.offsetMs) > now) ?? walls[0];
  if (wall === undefined) return null;
  const date = dateOf(wall, time.offsetMs);
  if (wallOf(date, time.offsetMs) === wall) return date;
  throw new InputError(
    `"${text}" does not exist in this time zone: the clocks go forward over it. Type another time, or add an offset.`,
  );
}

/**
 * A duration counts from `now`. A time or weekday is its next occurrence, and a day with no time is that day's end.
 * Times are local unless they carry an offset. A date that has passed is returned as it is.
 */
export function parseDeadline(typed: string, now: Date): Date {
  const text = typed
    .trim()
    .toLowerCase()
    .replace(/\s+/g, ' ')
    .replace(/^(at|by|on) /, '');
  const after = (seconds: number): Date => new Date(now.getTime() + Math.round(seconds * 1000));
  if (text === 'now') return after(0);
  if (/^(1?\d|2[0-4])$/.test(text))
    throw new InputError(`"${text}" could be a time of day or a duration. Type ${text}:00 or ${text}h.`);
  const relative = /^(?:(?:now ?)?\+ ?|in )(.+)$/.exec(text)?.[1];
  if (relative !== undefined) return after(parseDuration(relative));
  // 18:00 and 02:00:00 are times of day, as in Slurm's --deadline; 2:00:00 and 48:00:00 are durations.
  const isTimeOfDay = /^(\d\d?:\d\d|([01]\d|2[0-3]):\d\d:\d\d)$/.test(text);
  const seconds = isTimeOfDay || /^\d{4}-/.test(text) ? null : matchDuration(text);
  const date = seconds === null ? fromCalendar(text, now) : after(seconds);
  if (date) return date;
  throw new InputError(
    `"${typed}" is not a deadline. Type one like 2h, 18:00, "tomorrow 9am", "friday 17:00" or 2030-01-31T18:00.`,
  );
}

/** `2030-01-31 18:00 UTC+01:00 (in 2h 5m)`. It avoids Intl, which is slow to load. */
export function formatMoment(date: Date, now: Date): string {
  const local = new Date(wallOf(date, null)).toISOString().slice(0, 19).replace('T', ' ').replace(/:00$/, '');
  const behindMinutes = date.getTimezoneOffset();
  const offset = new Date(Math.abs(behindMinutes) * 60_000).toISOString().slice(11, 16);
  const zone = behindMinutes === 0 ? 'UTC' : `UTC${behindMinutes < 0 ? '+' : '-'}${offset}`;
  const seconds = Math.round((date.getTime() - now.getTime()) / 1000);
  const span = formatDuration(Math.abs(seconds));
  const distance = seconds > 0 ? `in ${span}` : `${span} ago`;
  return `${local} ${zone} (${seconds === 0 ? 'now' : distance})`;
}
