import { z } from 'zod';
import { InputError, messageOf } from '../errors.js';
import { describeIssues } from '../protocol/fields.js';
import { type Profile, PROFILE_VERSION, profileSchema } from '../protocol/profile.js';
import { readTextFile } from './text-file.js';

const newerSchema = z.object({ version: z.number().gt(PROFILE_VERSION) });

/** A JSON file with one profile or a list of them. */
export function readProfileFile(path: string): Profile[] {
  const text = readTextFile(path);
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw new InputError(
      `${path} is not JSON (${messageOf(error)}). Give a file made by \`wattline profiles export\`.`,
    );
  }
  return [value].flat().map((item: unknown, index) => {
    if (newerSchema.safeParse(item).success)
      throw new InputError(`A newer Wattline wrote ${path}. Upgrade to read it.`);
    const parsed = profileSchema.safeParse(item);
    if (parsed.success) return parsed.data;
    throw new InputError(
      `Profile ${index + 1} of ${path} is not valid: ${describeIssues(parsed.error)}. Export or measure it again.`,
    );
  });
}
