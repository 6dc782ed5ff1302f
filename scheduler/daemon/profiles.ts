import { quantile } from '../../shared/arrays.js';
import { formatPercent } from '../../shared/formats/text.js';
import { sameClocks } from '../../shared/model/clocks.js';
import type { Profile } from '../../shared/protocol/profile.js';
import { type AttemptRecord, recentRuns } from '../store/attempts.js';
import { deleteProfile, noteOffer, type ProfileRecord, saveProfile } from '../store/profiles.js';
import { type Caller, Refusal, requireOwner } from './refusal.js';
import { shareProfiles } from './slurm.js';
import type { Daemon } from './state.js';

/** A profile is stale once this many runs in a row drew a power that is this far from what it predicts. */
const STALE_RUNS = 3;
const STALE_ERROR = 0.2;
/** The power of a shorter run is mostly that of its start-up. */
const LEAST_RUN_SECONDS = 2;

/** A profile sets other people's clocks, so only its maker or an admin may replace it. */
export function requireProfileRights(
  daemon: Daemon,
  caller: Caller,
  workload: string,
  gpuModel: string,
): void {
  const known = daemon.curves.find(workload, gpuModel);
  if (known) requireOwner(caller, known.owner ?? 'the site', `The profile of ${workload} on ${gpuModel}`);
}

export function storeProfile(daemon: Daemon, profile: Profile, owner: string | null): void {
  put(daemon, { profile, owner, storedAt: daemon.now(), stale: null });
  daemon.out.log('info', { workload: profile.workload, gpuModel: profile.gpuModel }, 'profile stored');
}

function put(daemon: Daemon, record: ProfileRecord): void {
  saveProfile(daemon.store, record);
  daemon.curves.put(record);
  shareProfiles(daemon, daemon.nodes.values(), (profile) => profile === record.profile);
  daemon.out.planSoon();
}

export function onImport(daemon: Daemon, caller: Caller, profiles: readonly Profile[]): void {
  for (const { workload, gpuModel } of profiles) requireProfileRights(daemon, caller, workload, gpuModel);
  for (const profile of profiles) storeProfile(daemon, profile, caller.account);
}

/** Agents offer their saved profiles at every connection. One that was removed or replaced since must not come back. */
export function onOffer(daemon: Daemon, profile: Profile): void {
  const known = daemon.curves.find(profile.workload, profile.gpuModel);
  const isNewer = !known || Date.parse(profile.createdAt) > Date.parse(known.profile.createdAt);
  daemon.store.transaction(
    () => noteOffer(daemon.store, profile) && isNewer && storeProfile(daemon, profile, null),
  );
}

export function onRemoveProfile(
  daemon: Daemon,
  caller: Caller,
  workload: string,
  gpuModel: string,
): ProfileRecord {
  const record = daemon.curves.find(workload, gpuModel);
  if (!record)
    throw new Refusal(
      'missing',
      `There is no profile of ${workload} on ${gpuModel}. \`wattline profiles\` lists them.`,
    );
  requireProfileRights(daemon, caller, workload, gpuModel);
  deleteProfile(daemon.store, workload, gpuModel);
  daemon.curves.remove(workload, gpuModel);
  shareProfiles(daemon, daemon.nodes.values(), () => false);
  daemon.out.planSoon();
  return record;
}

/** Call when a workload has another successful run. Power is compared, as the amount of work differs between jobs. */
export function reviewProfile(daemon: Daemon, workload: string, gpuModel: string): void {
  const record = daemon.curves.find(workload, gpuModel);
  if (!record) return;
  const errors = recentRuns(daemon.store, workload, 20)
    .filter((run) => run.gpuModel === gpuModel && run.startedAt >= record.storedAt)
    .flatMap((run) => powerError(record.profile, run) ?? [])
    .slice(0, STALE_RUNS);
  const misses = errors.filter((error) => Math.abs(error) > STALE_ERROR).length;
  if (record.stale !== null && errors.length === STALE_RUNS && misses === 0)
    put(daemon, { ...record, stale: null });
  if (record.stale !== null || misses < STALE_RUNS) return;
  const error = quantile(errors, 0.5);
  const stale = `its last ${STALE_RUNS} jobs drew ${formatPercent(Math.abs(error), 0)} ${error > 0 ? 'more' : 'less'} power than it predicts. Profile the workload again.`;
  put(daemon, { ...record, stale });
  daemon.out.log('warn', { workload, gpuModel, stale }, 'profile stale');
}

/** Null for a run that says nothing about the profile. */
function powerError({ points, atDefault }: Profile, { usage, plan }: AttemptRecord): number | null {
  const { clocks, joules, seconds, gapSeconds, clocksNote } = usage;
  const ratio = clocks ? points.find((point) => sameClocks(point, clocks))?.powerRatio : 1;
  const tooShort = seconds < Math.max(LEAST_RUN_SECONDS, atDefault.seconds / 2);
  if (ratio === undefined || joules === null || tooShort || clocksNote !== null || gapSeconds > seconds / 10)
    return null;
  return joules / seconds / plan.gpus.length / (ratio * atDefault.watts) - 1;
}
