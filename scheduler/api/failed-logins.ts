import type { Logger } from 'pino';
import { monotonicSeconds } from '../../shared/monotonic.js';

const MOST_FAILURES = 20;
const WINDOW_SECONDS = 60;
const MOST_ADDRESSES = 10_000;

/**
 * Counts bad tokens by address. A good token is never refused: on a shared machine everyone has the same address, and
 * one user must not be able to lock the others out.
 */
export class FailedLogins {
  private readonly counts = new Map<string, number>();
  private since = monotonicSeconds();

  constructor(private readonly logger: Logger) {}

  /** Returns the seconds that this address must wait, or null while it is under the limit. */
  note(address: string): number | null {
    const now = monotonicSeconds();
    if (now - this.since >= WINDOW_SECONDS || this.counts.size >= MOST_ADDRESSES) {
      this.counts.clear();
      this.since = now;
    }
    const count = (this.counts.get(address) ?? 0) + 1;
    this.counts.set(address, count);
    if (count === MOST_FAILURES + 1) this.logger.warn({ address }, 'too many failed logins');
    return count > MOST_FAILURES ? Math.ceil(this.since + WINDOW_SECONDS - now) : null;
  }
}
