import { InputError } from '../errors.js';

const MINUTE = 60;
const HOUR = 3600;
const DAY = 86_400;
const WEEK = 7 * DAY;
const LONGEST_SECONDS = 3653 * DAY;

const UNITS: readonly (readonly [RegExp, number])[] = [
  [/^(ms|msecs?|milliseconds?)$/, 0.001],
  [/^(s|secs?|seconds?)$/, 1],
  [/^(m|mins?|minutes?)$/, MINUTE],
  [/^(h|hrs?|hours?)$/, HOUR],
  [/^(d|days?)$/, DAY],
  [/^(w|wks?|weeks?)$/, WEEK],
];

// A comma before three digits may group thousands, so only one or two digits make it a decimal mark.
const NUMBER = String.raw`\d+(?:\.\d+|,\d{1,2})?|\.\d+`;
const BARE = new RegExp(`^(?:${NUMBER})$`);
const PART = new RegExp(`(${NUMBER}) ?([a-z]+)(?:,? and |,? |,|)`, 'gy');
const isoPart = (letter: string): string => `(?:(${NUMBER})${letter})?`;
const ISO = new RegExp(
  `^p(?=.)${isoPart('w')}${isoPart('d')}(?:t(?=.)${isoPart('h')}${isoPart('m')}${isoPart('s')})?$`,
);

function total(amounts: readonly (string | undefined)[], units: readonly number[]): number {
  return units.reduce(
    (seconds, unit, index) => seconds + Number(amounts[index]?.replace(',', '.') ?? 0) * unit,
    0,
  );
}

function fromColons(text: string): number | null {
  const plain = /^(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)$/.exec(text);
  if (plain) return total(plain.slice(1), [HOUR, MINUTE, 1]);
  const slurm = /^(\d+)-([01]?\d|2[0-3])(?::([0-5]\d)(?::([0-5]\d))?)?$/.exec(text);
  return slurm && total(slurm.slice(1), [DAY, HOUR, MINUTE, 1]);
}

function fromWords(text: string): number | null {
  const spelled = text.replace(/(\d ?h ?[0-5]\d)$/, '$1m');
  let seconds = 0;
  let length = 0;
  let previousUnit = Infinity;
  for (const [part, amount, name = ''] of spelled.matchAll(PART)) {
    const unit = UNITS.find(([names]) => names.test(name))?.[1];
    // A unit out of order is more likely a slip (1m30m) than a sum.
    if (unit === undefined || unit >= previousUnit) return null;
    seconds += total([amount], [unit]);
    length += part.length;
    previousUnit = unit;
  }
  return length > 0 && length === spelled.length ? seconds : null;
}

/** Seconds, or null for text that is not written as a duration. Throws if it is one, but ambiguous or too long. */
export function matchDuration(typed: string): number | null {
  const text = typed.trim().toLowerCase().replace(/\s+/g, ' ');
  const [, first, second] = /^(\d+):([0-5]\d)$/.exec(text) ?? [];
  if (first !== undefined) {
    throw new InputError(
      `"${text}" could be hours and minutes, or minutes and seconds. Type ${first}h${second}m or ${first}m${second}s.`,
    );
  }
  const iso = ISO.exec(text);
  if (iso) return inRange(text, total(iso.slice(1), [WEEK, DAY, HOUR, MINUTE, 1]));
  const seconds = BARE.test(text) ? total([text], [1]) : (fromColons(text) ?? fromWords(text));
  return seconds === null ? null : inRange(text, seconds);
}

function inRange(text: string, seconds: number): number {
  if (seconds > LONGEST_SECONDS)
    throw new InputError(`"${text}" is over ten years. Check the number and its unit.`);
  return Number(seconds.toPrecision(15));
}

/** Seconds. A bare number is seconds. */
export function parseDuration(text: string): number {
  const seconds = matchDuration(text);
  if (seconds !== null) return seconds;
  throw new InputError(`"${text}" is not a duration. Type one like 45s, 90m, 1h30m, 2d or 2:00:00.`);
}

/** The two largest units, as in `1h 30m`; short spans keep their fraction, as in `2.4s` and `35ms`. */
export function formatDuration(seconds: number): string {
  if (!Number.isFinite(seconds)) return '-';
  if (seconds < 0) return `-${formatDuration(-seconds)}`;
  if (seconds > 0 && seconds < 0.9995) return `${Number((seconds * 1000).toPrecision(3))}ms`;
  if (seconds < 10) return `${Number(seconds.toFixed(1))}s`;
  const pair = (count: number, perLarge: number, large: string, small: string): string =>
    [`${Math.floor(count / perLarge)}${large}`, `${count % perLarge}${small}`]
      .filter((part) => !part.startsWith('0'))
      .join(' ');
  if (Math.round(seconds) < HOUR) return pair(Math.round(seconds), 60, 'm', 's');
  if (Math.round(seconds / MINUTE) < DAY / MINUTE) return pair(Math.round(seconds / MINUTE), 60, 'h', 'm');
  return pair(Math.round(seconds / HOUR), 24, 'd', 'h');
}

export function parsePositiveDuration(text: string): number {
  const seconds = parseDuration(text);
  if (seconds > 0) return seconds;
  throw new InputError('Give a duration of more than zero.');
}
