import { InputError } from '../errors.js';

/** `10%` and `0.1` are both 0.1. */
export function parsePercent(text: string): number {
  const [, digits, sign] = /^(\d{1,9}(?:\.\d+|,\d{1,2})?|\.\d+)\s*(%)?$/.exec(text.trim()) ?? [];
  if (digits === undefined) throw new InputError(`"${text}" is not a percentage. Type one like 10% or 0.1.`);
  const value = Number(digits.replace(',', '.'));
  if (sign) return Number((value / 100).toPrecision(15));
  if (value < 1) return value;
  const asShare = Number((value * 100).toPrecision(15));
  throw new InputError(`"${digits}" could mean ${value}% or ${asShare}%. Type it with its sign: ${value}%.`);
}
