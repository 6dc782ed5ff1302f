import type { Profile } from '../../shared/protocol/profile.js';
import type { Store } from './database.js';

export interface ProfileRecord {
  readonly profile: Profile;
  /** Who made it through the queue or the API. Null if it was made on a node. */
  readonly owner: string | null;
}

export function saveProfile(store: Store, { profile, owner }: ProfileRecord): void {
  store
    .sql('INSERT OR REPLACE INTO profiles (workload, gpu_model, owner, profile) VALUES (?, ?, ?, ?)')
    .run(profile.workload, profile.gpuModel, owner, JSON.stringify(profile));
}

export function listProfiles(store: Store): ProfileRecord[] {
  return store
    .sql<{ profile: string; owner: string | null }>(
      'SELECT profile, owner FROM profiles ORDER BY workload, gpu_model',
    )
    .all()
    .map((row) => ({ ...row, profile: JSON.parse(row.profile) as Profile }));
}
