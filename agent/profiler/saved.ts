import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf, messageOf } from '../../shared/errors.js';
import { readProfileFile } from '../../shared/formats/profile-file.js';
import type { Profile } from '../../shared/protocol/profile.js';
import { fingerprint, writeJson } from './files.js';

function fileOf(stateDir: string, { workload, gpuModel }: Profile): string {
  const readable = `${workload}-${gpuModel}`.replace(/\W+/g, '_').slice(0, 80);
  return join(stateDir, 'profiles', `${readable}-${fingerprint(workload, gpuModel)}.json`);
}

/** Replaces any earlier profile of the same workload on the same GPU model. */
export function saveProfile(stateDir: string, profile: Profile): void {
  writeJson(fileOf(stateDir, profile), profile);
}

export function removeProfile(stateDir: string, profile: Profile): void {
  rmSync(fileOf(stateDir, profile), { force: true });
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
      profiles.push(...readProfileFile(file));
    } catch (error) {
      problems.push(`A profile was skipped. ${messageOf(error)}`);
    }
  }
  return { profiles, problems };
}
