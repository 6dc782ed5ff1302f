import fc from 'fast-check';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { InputError } from '../../../shared/errors.js';
import { parseDeadline } from '../../../shared/formats/deadline.js';
import { formatDuration, parseDuration } from '../../../shared/formats/duration.js';
import { parseMemoryMib } from '../../../shared/formats/memory.js';
import { parsePercent } from '../../../shared/formats/percent.js';
import { seeded } from '../../support/properties.js';

describe('durations', () => {
  it.for([
    ['90m', 5400],
    ['1h30m', 5400],
    ['1h 30', 5400],
    ['2:00:00', 7200],
    ['1-12:00:00', 129_600],
    ['1,5 hours', 5400],
    ['2 days and 3 hours', 183_600],
    ['PT1H30M', 5400],
    ['45', 45],
    [' 250MS ', 0.25],
  ] as const)('reads %s', ([text, seconds]) => expect(parseDuration(text)).toBe(seconds));

  it.for([
    ['1:30', 'could be hours and minutes'],
    ['-1h', 'not a duration'],
    ['1m30m', 'not a duration'],
    ['', 'not a duration'],
    ['99999w', 'ten years'],
  ] as const)('refuses "%s"', ([text, cause]) => expect(() => parseDuration(text)).toThrow(cause));

  it('reads back what it writes, to the unit shown', () => {
    fc.assert(
      fc.property(fc.integer({ min: 1, max: 3e7 }), (seconds) => {
        expect(Math.abs(parseDuration(formatDuration(seconds)) / seconds - 1)).toBeLessThan(0.025);
      }),
      seeded(),
    );
  });
});

describe('deadlines', () => {
  // A Friday, two days before the clocks go forward in Berlin.
  const now = new Date('2030-03-29T11:00:00Z');
  const inBerlin = (text: string) => {
    vi.stubEnv('TZ', 'Europe/Berlin');
    onTestFinished(() => void vi.unstubAllEnvs());
    return parseDeadline(text, now).toISOString().slice(0, 16);
  };

  it.for([
    ['18:00', '2030-03-29T17:00'],
    ['9:00', '2030-03-30T08:00'],
    ['tomorrow 9am', '2030-03-30T08:00'],
    ['6 PM tomorrow', '2030-03-30T17:00'],
    ['now+2hours', '2030-03-29T13:00'],
    ['90m', '2030-03-29T12:30'],
    ['2:00:00', '2030-03-29T13:00'],
    ['monday noon', '2030-04-01T10:00'],
    ['2030-04-02T18:00', '2030-04-02T16:00'],
    ['2030-04-02T18:00:00.000Z', '2030-04-02T18:00'],
    ['2030-04-02 18:00-05:00', '2030-04-02T23:00'],
    ['2030-04-02', '2030-04-02T21:59'],
  ] as const)('reads %s', ([text, moment]) => expect(inBerlin(text)).toBe(moment));

  it.for([
    ['2030-02-30', 'no date'],
    ['9', 'Type 9:00 or 9h'],
    ['25:00', 'no time of day'],
    ['2030-03-31 02:30', 'does not exist'],
    ['01/02/2030', 'not a deadline'],
  ] as const)('refuses %s', ([text, cause]) => expect(() => inBerlin(text)).toThrow(cause));
});

it('reads a percentage with or without its sign, unless that is ambiguous', () => {
  expect(['10%', '0.1', '12,5 %', '0'].map(parsePercent)).toEqual([0.1, 0.1, 0.125, 0]);
  expect(() => parsePercent('10')).toThrow('could mean 10% or 1000%');
});

it('gives a finite value or an input error for any typed text', () => {
  const piece = fc.constantFrom(
    ...'0 1 9 24 2030 - : . , + h m d T Z am now tomorrow fri % 99999999'.split(' '),
    ' ',
  );
  const parsers = [
    parseDuration,
    parsePercent,
    parseMemoryMib,
    (text: string) => parseDeadline(text, new Date(0)).getTime(),
  ];
  fc.assert(
    fc.property(fc.array(piece, { maxLength: 8 }), (pieces) => {
      for (const parse of parsers) {
        let value = 0;
        try {
          value = parse(pieces.join(''));
        } catch (error) {
          expect(error).toBeInstanceOf(InputError);
        }
        expect(Number.isFinite(value)).toBe(true);
      }
    }),
    seeded(1000),
  );
});
