import { updateAttempt } from '../store/attempts.js';
import { isStorageFault } from '../store/database.js';
import { setLastSeen } from '../store/nodes.js';
import { insertPower } from '../store/power.js';
import { addIdle } from '../store/report.js';
import { loseAttempts } from './nodes.js';
import { checkPowerTimeouts } from './sleep.js';
import type { Daemon } from './state.js';
import { applyRetention } from './telemetry.js';

const SAVE_EVERY_SECONDS = 30;

/** What is due with time alone. Call it about once a heartbeat. */
export function onTick(daemon: Daemon): void {
  const now = daemon.now();
  for (const node of daemon.nodes.values()) {
    const { presence } = node;
    if (presence.state === 'offline' && now - presence.since >= daemon.settings.lostAfterSeconds)
      loseAttempts(daemon, node);
  }
  checkPowerTimeouts(daemon);
  if (daemon.queue.size > 0 || daemon.running.size > 0 || daemon.settings.sleep) daemon.out.planSoon();
  freshenUsage(daemon, SAVE_EVERY_SECONDS);
  applyRetention(daemon);
}

/** Saves usage if what is stored is older than this. On a full disk it stays in memory, and reports go on without it. */
export function freshenUsage(daemon: Daemon, seconds: number): void {
  try {
    if (Math.abs(daemon.now() - daemon.savedAt) >= seconds) saveUsage(daemon);
  } catch (error) {
    if (!isStorageFault(error)) throw error;
  }
}

/** Writes what heartbeats have brought since the last time. */
function saveUsage(daemon: Daemon): void {
  const { store } = daemon;
  // A local hour, so that none straddles midnight.
  const hour = new Date(daemon.now() * 1000).setMinutes(0, 0, 0) / 1000;
  store.transaction(() => {
    for (const { record, unsavedPower } of daemon.running.values()) {
      updateAttempt(store, record);
      insertPower(store, record.jobId, unsavedPower);
    }
    for (const { name, lastSeenAt, unsavedIdleJoules: joules, gpus } of daemon.nodes.values()) {
      if (lastSeenAt >= daemon.savedAt) setLastSeen(store, name, lastSeenAt);
      if (joules > 0)
        addIdle(store, {
          node: name,
          hour,
          joules,
          simulated: Number(gpus.some(({ info }) => info.simulated)),
        });
    }
  });
  for (const attempt of daemon.running.values()) attempt.unsavedPower.length = 0;
  for (const node of daemon.nodes.values()) node.unsavedIdleJoules = 0;
  daemon.savedAt = daemon.now();
}
