import { join } from 'node:path';
import Database from 'better-sqlite3';
import { expect, it } from 'vitest';
import { openJournal } from '../../agent/jobs/journal.js';
import { scratchDir } from '../support/cli.js';

it('keeps what it was given across a restart, and refuses the format of a newer Wattline untouched', () => {
  const stateDir = scratchDir();
  const first = openJournal(stateDir);
  first.markChanged('GPU-1');
  first.attempts.save('key', { job: 1 });
  first.close();
  const second = openJournal(stateDir);
  expect([second.identity, second.changedGpus(), second.attempts.all(), second.slurmJobs.all()]).toEqual([
    first.identity,
    ['GPU-1'],
    [{ job: 1 }],
    [],
  ]);
  second.close();
  new Database(join(stateDir, 'journal.db')).exec('PRAGMA user_version = 99').close();
  expect(() => openJournal(stateDir)).toThrow('written by a newer Wattline (format 99)');
});
