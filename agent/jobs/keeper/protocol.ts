import type { Launch } from '../account.js';
import type { Exit } from '../files.js';
import type { ProcessId } from '../tree.js';

/** Between an agent and the keeper that it started, so always of one version. */
export type KeeperRequest =
  | {
      readonly type: 'start';
      readonly key: string;
      readonly launch: Launch;
      readonly uid: number;
      readonly maxOutputBytes: number;
      readonly graceSeconds: number;
    }
  /** Take over a job whose own keeper has died. */
  | {
      readonly type: 'spool';
      readonly key: string;
      readonly job: ProcessId;
      readonly maxOutputBytes: number;
    };

export interface KeeperNews {
  readonly key: string;
  readonly exit: Exit;
}
