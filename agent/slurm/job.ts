import { randomUUID } from 'node:crypto';
import { messageOf } from '../../shared/errors.js';
import { monotonicSeconds } from '../../shared/monotonic.js';
import {
  type AttemptStatus,
  type Outcome,
  type SlurmJobNews,
  unusedUsage,
  type Usage,
} from '../../shared/protocol/messages.js';
import type { Machine } from '../jobs/machine.js';
import { Pacer } from '../jobs/pacer.js';
import { ageOf, isSaveDue } from '../jobs/record.js';
import { atDefaultClocks, type ClockChoice } from './clock-choice.js';
import { parseComment } from './comment.js';
import type { SlurmFacts } from './lookup.js';
import type { SlurmRecord } from './record.js';
import type { HookCall } from './socket.js';

/** One Slurm job on this node, from its prolog to its end. Slurm runs its processes; this holds its clocks and meters it. */
export class SlurmJob {
  /** One from the journal may have ended meanwhile, so it gets no clocks and no energy until Slurm says that it runs. */
  isActive = false;
  private pacer: Pacer;
  private releaseGpus: (() => void) | null = null;
  private turn: Promise<void> = Promise.resolve();

  constructor(
    private readonly machine: Machine,
    readonly record: SlurmRecord,
  ) {
    this.pacer = this.newPacer();
  }

  /** It starts at default clocks, which are safe until its limit is known. */
  static fromProlog(
    machine: Machine,
    env: HookCall['env'],
    gpus: string[],
    leftAlone: string | null,
  ): SlurmJob {
    const wishes = parseComment(env.SLURM_JOB_COMMENT);
    const now = monotonicSeconds();
    const job = new SlurmJob(machine, {
      job: {
        key: randomUUID(),
        slurmId: env.SLURM_JOB_ID,
        cluster: env.SLURM_CLUSTER_NAME ?? null,
        account: env.SLURM_JOB_USER ?? env.SLURM_JOB_UID ?? 'unknown',
        workload: wishes.kind === 'on' ? wishes.workload : null,
        gpus,
        timeLimitSeconds: null,
        choice: atDefaultClocks(leftAlone ?? 'Slurm has not told its time limit yet.'),
      },
      restarts: Number(env.SLURM_JOB_RESTART_COUNT),
      comment: env.SLURM_JOB_COMMENT,
      conf: env.SLURM_CONF ?? null,
      bootId: machine.bootId,
      startedAtSeconds: now,
      deadlineSeconds: null,
      limitAtSeconds: null,
      decided: leftAlone !== null,
      metered: leftAlone === null,
      pace: null,
      usage: unusedUsage(null),
      atSeconds: now,
      atEpochMs: Date.now(),
      ended: null,
    });
    void job.activate();
    return job;
  }

  activate(): Promise<void> {
    this.isActive = true;
    return this.inTurn(() => this.meter());
  }

  /** For a job whose GPU turned out to be free after all. */
  takeOver(): Promise<void> {
    return this.inTurn(async () => {
      Object.assign(this.record, { metered: true, decided: false, pace: null });
      this.pacer = this.newPacer();
      await this.meter();
    });
  }

  learn({ limitSeconds, secondsLeft, deadlineInSeconds }: SlurmFacts): void {
    const at = (seconds: number | null): number | null =>
      seconds === null ? null : monotonicSeconds() + seconds;
    this.record.job.timeLimitSeconds = limitSeconds;
    Object.assign(this.record, { limitAtSeconds: at(secondsLeft), deadlineSeconds: at(deadlineInSeconds) });
  }

  decide(choice: ClockChoice): Promise<void> {
    this.record.decided = true;
    return this.inTurn(async () => {
      this.record.job.choice = { ...choice, reason: choice.reason.slice(0, 4000) };
      await this.pacer.follow(choice);
    });
  }

  /** The deadline guard, and the journal. Call it about once a second. */
  async tend(): Promise<void> {
    const { limitAtSeconds, ended } = this.record;
    const now = monotonicSeconds();
    if (ended || !this.isActive) return;
    const changed = await this.pacer.guard(limitAtSeconds === null ? null : limitAtSeconds - now, null);
    if (changed || isSaveDue(this.record)) this.save();
  }

  /** Restores the clocks, and closes the books at `atSeconds`. */
  end(exit: string | null, atSeconds = monotonicSeconds()): Promise<void> {
    // Slurm may have told of the end just before the epilog did.
    if (this.record.ended) this.record.ended.exit ??= exit;
    return this.inTurn(async () => {
      const { record } = this;
      const usage = this.timed(await this.pacer.finish(atSeconds), atSeconds);
      Object.assign(record, {
        usage,
        atSeconds,
        atEpochMs: record.atEpochMs + (atSeconds - record.atSeconds) * 1000,
        ended: { exit, outcome: null },
      });
      this.releaseGpus?.();
    });
  }

  conclude(outcome: Outcome): void {
    this.record.ended = { exit: null, outcome };
    this.save();
  }

  async suspend(): Promise<void> {
    await this.turn;
    if (this.isActive && !this.record.ended) this.save(await this.pacer.suspend());
  }

  get secondsAgo(): number {
    return ageOf(this.record, this.machine.bootId);
  }

  description(): SlurmJobNews {
    const { job, atSeconds, startedAtSeconds, deadlineSeconds } = this.record;
    const now = atSeconds + this.secondsAgo;
    return {
      ...job,
      secondsAgo: now - startedAtSeconds,
      deadlineInSeconds: deadlineSeconds === null ? null : deadlineSeconds - now,
    };
  }

  status(): AttemptStatus {
    const {
      job: { key, gpus },
      usage,
      ended,
    } = this.record;
    const live =
      ended || !this.isActive
        ? { gpus: [], usage }
        : { gpus, usage: this.timed(this.pacer.usage(), monotonicSeconds()) };
    return { key, ...live, progress: null, outputBytes: 0 };
  }

  private newPacer(): Pacer {
    const { job, metered, pace } = this.record;
    return new Pacer(
      metered ? this.machine.monitor.find(job.gpus) : [],
      this.machine.clocks,
      job.choice,
      pace,
    );
  }

  private async meter(): Promise<void> {
    if (this.record.metered) this.releaseGpus = this.machine.monitor.hold(this.record.job.gpus);
    await this.pacer.begin();
  }

  /** A job that is not metered still has a run time. */
  private timed(usage: Usage, atSeconds: number): Usage {
    return { ...usage, seconds: Math.max(0, atSeconds - this.record.startedAtSeconds) };
  }

  private inTurn(change: () => Promise<void>): Promise<void> {
    this.turn = this.turn
      .then(async () => {
        if (this.record.ended) return;
        await change();
        this.save();
      })
      .catch((error: unknown) =>
        this.machine.logger.error(
          { err: error, slurmJob: this.record.job.slurmId },
          'Slurm job could not be tended',
        ),
      );
    return this.turn;
  }

  private save(pace = this.pacer.state()): void {
    const { record, machine } = this;
    if (this.isActive && !record.ended)
      Object.assign(record, {
        pace,
        usage: this.status().usage,
        atSeconds: monotonicSeconds(),
        atEpochMs: Date.now(),
      });
    try {
      machine.journal.slurmJobs.save(record.job.key, record);
    } catch (error) {
      machine.logger.error(
        { slurmJob: record.job.slurmId, cause: messageOf(error) },
        'journal could not be written',
      );
    }
  }
}
