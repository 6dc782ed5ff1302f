import { monotonicSeconds } from '../../../shared/monotonic.js';
import { GpuError } from '../gpu.js';
import type { Card } from './report.js';

/** Which GPUs are out of service, and when each is next worth a try. */
export class Health {
  private readonly faults = new Map<Card, { error: GpuError; failures: number; retryAtSeconds: number }>();

  constructor(
    private readonly cards: readonly Card[],
    private readonly retrySeconds: number,
  ) {
    for (const card of cards) if (card.recovery) this.fail(card, recoveryError(card, card.recovery));
  }

  working(): Card[] {
    return this.cards.filter((card) => !this.faults.has(card));
  }

  faultOf(card: Card): GpuError | null {
    return this.faults.get(card)?.error ?? null;
  }

  /** The first retries come soon, so that one failed call leaves no long gap in a job's readings. */
  fail(card: Card, error: GpuError): void {
    const failures = this.faults.get(card)?.failures ?? 0;
    const retryAtSeconds = monotonicSeconds() + Math.min(this.retrySeconds, 2 ** failures);
    this.faults.set(card, { error, failures: failures + 1, retryAtSeconds });
  }

  recover(card: Card): void {
    this.faults.delete(card);
  }

  /** The GPUs to try again now. Each is handed out once, until it fails again or recovers. */
  takeDue(): Card[] {
    const due = [...this.faults].filter(([, fault]) => fault.retryAtSeconds <= monotonicSeconds());
    for (const [, fault] of due) fault.retryAtSeconds = Infinity;
    return due.map(([card]) => card);
  }
}

export function recoveryError(card: Card, action: string): GpuError {
  const step = `Reset it (nvidia-smi -r -i ${card.info.uuid}) or reboot the machine.`;
  return new GpuError('lost', `${card.label} has failed: its driver asks for "${action}". ${step}`);
}
