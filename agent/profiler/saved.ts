import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { codeOf, messageOf } from '../../shared/errors.js';
import { describeIssues } from '../../shared/protocol/fields.js';
import { type Profile, PROFILE_VERSION, profileSchema } from '../../shared/protocol/profile.js';
import { fingerprint, writeJson } from './files.js';

const MAX_PROFILE_BYTES = 8 * 1024 * 1024;
const newerSchema = z.object({ version: z.number().gt(PROFILE_VERSION) });

/** Replaces any earlier profile of the same workload on the same GPU model. */
export function saveProfile(stateDir: string, profile: Profile): void {
  const { workload, gpuModel } = profile;
  const readable = `${workload}-${gpuModel}`.replace(/\W+/g, '_').slice(0, 80);
  writeJson(join(stateDir, 'profiles', `${readable}-${fingerprint(workload, gpuModel)}.json`), profile);
}

/** A file that cannot be read becomes a problem, and does not hide the others. */
export function loadProfiles(stateDir: string): { profiles: Profile[]; problems: string[] } {
  const dir = join(stateDir, 'profiles');
  const profiles: Profile[] = [];
  const problems: string[] = [];
  let names: string[] = [];
  try {
    names = readdirSync(dir).filter((name) => name.endsWith('.json'));
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') problems.push(`Cannot list the profiles in ${dir}: ${messageOf(error)}.`);
  }
  for (const name of names.sort()) {
    const file = join(dir, name);
    try {
      profiles.push(readProfile(file));
    } catch (error) {
      problems.push(`Skipped ${file}: ${messageOf(error)}. Remove it, or profile that workload again.`);
    }
  }
  return { profiles, problems };
}

function readProfile(file: string): Profile {
  const stats = statSync(file);
  if (!stats.isFile() || stats.size > MAX_PROFILE_BYTES) throw new Error('it is not a file of at most 8 MiB');
  const bytes = readFileSync(file);
  const value: unknown = JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(bytes));
  if (newerSchema.safeParse(value).success) throw new Error('a newer Wattline wrote it');
  const parsed = profileSchema.safeParse(value);
  if (!parsed.success) throw new Error(describeIssues(parsed.error));
  return parsed.data;
}
