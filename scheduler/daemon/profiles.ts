import type { Profile } from '../../shared/protocol/profile.js';
import { saveProfile } from '../store/profiles.js';
import { type Caller, requireOwner } from './refusal.js';
import type { Daemon } from './state.js';

/** A profile sets other people's clocks, so only its maker or an admin may replace it. */
export function requireProfileRights(daemon: Daemon, caller: Caller, workload: string): void {
  for (const { profile, owner } of daemon.curves.all()) {
    if (profile.workload === workload)
      requireOwner(caller, owner ?? 'the site', `The profile of ${workload}`);
  }
}

export function storeProfile(daemon: Daemon, profile: Profile, owner: string | null): void {
  saveProfile(daemon.store, { profile, owner });
  daemon.curves.put({ profile, owner });
  daemon.out.log('info', { workload: profile.workload, gpuModel: profile.gpuModel }, 'profile stored');
  daemon.out.planSoon();
}
