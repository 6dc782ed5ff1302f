import { updateAttempt } from '../store/attempts.js';
import { setLastSeen } from '../store/nodes.js';
import { loseAttempts } from './nodes.js';
import { checkPowerTimeouts } from './sleep.js';
import type { Daemon } from './state.js';

const SAVE_EVERY_SECONDS = 30;

/** What is due with time alone. Call it about once a heartbeat. */
export function onTick(daemon: Daemon): void {
  const now = daemon.now();
  for (const node of daemon.nodes.values()) {
    const { presence } = node;
    if (presence.state === 'offline' && now - presence.since >= daemon.settings.lostAfterSeconds) {
      loseAttempts(daemon, node);
    }
  }
  checkPowerTimeouts(daemon);
  if (daemon.queue.size > 0 || daemon.running.size > 0 || daemon.settings.sleep) daemon.out.planSoon();
  if (Math.abs(now - daemon.savedAt) >= SAVE_EVERY_SECONDS) saveUsage(daemon);
}

/** Writes what heartbeats have brought since the last time. */
export function saveUsage(daemon: Daemon): void {
  const { store } = daemon;
  store.transaction(() => {
    for (const { record } of daemon.running.values()) updateAttempt(store, record);
    for (const node of daemon.nodes.values()) {
      if (node.lastSeenAt >= daemon.savedAt) setLastSeen(store, node.name, node.lastSeenAt);
    }
  });
  daemon.savedAt = daemon.now();
}
