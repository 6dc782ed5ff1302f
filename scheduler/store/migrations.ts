/**
 * Migration n takes a database from version n to n + 1. A released one is never edited: add another.
 * Times are seconds since 1970. Columns that hold JSON are read by the file named after their table.
 */
export const MIGRATIONS: readonly string[] = [
  `
  CREATE TABLE tokens (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    hash TEXT NOT NULL UNIQUE,
    role TEXT NOT NULL,
    account TEXT,
    node TEXT,
    label TEXT,
    created_at REAL NOT NULL,
    revoked_at REAL
  ) STRICT;

  CREATE TABLE nodes (
    name TEXT PRIMARY KEY,
    identity_hash TEXT NOT NULL,
    facts TEXT NOT NULL,
    last_seen_at REAL NOT NULL,
    drained TEXT,
    asleep INTEGER NOT NULL DEFAULT 0
  ) STRICT;

  CREATE TABLE profiles (
    workload TEXT NOT NULL,
    gpu_model TEXT NOT NULL,
    owner TEXT,
    profile TEXT NOT NULL,
    stored_at REAL NOT NULL,
    stale TEXT,
    PRIMARY KEY (gpu_model, workload)
  ) STRICT;

  CREATE TABLE profile_offers (
    workload TEXT NOT NULL,
    gpu_model TEXT NOT NULL,
    created_at TEXT NOT NULL,
    PRIMARY KEY (workload, gpu_model, created_at)
  ) STRICT, WITHOUT ROWID;

  -- Jobs of one submitter mostly share their environment, which is far larger than the rest of a job.
  CREATE TABLE environments (
    hash TEXT PRIMARY KEY,
    variables TEXT NOT NULL
  ) STRICT;

  -- AUTOINCREMENT, so that an id is never used twice.
  CREATE TABLE jobs (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    user TEXT NOT NULL,
    request_id TEXT,
    state TEXT NOT NULL,
    reason TEXT,
    spec TEXT NOT NULL,
    workload TEXT,
    environment TEXT REFERENCES environments,
    submitted_at REAL NOT NULL,
    deadline REAL,
    ended_at REAL,
    exit_code INTEGER,
    cancelled_by TEXT,
    -- Its owner has been told by a wait that it failed.
    waited INTEGER NOT NULL DEFAULT 0
  ) STRICT;
  CREATE INDEX jobs_by_state ON jobs (state);
  CREATE UNIQUE INDEX jobs_by_request ON jobs (user, request_id) WHERE request_id IS NOT NULL;

  CREATE TABLE attempts (
    job_id INTEGER NOT NULL REFERENCES jobs,
    number INTEGER NOT NULL,
    key TEXT NOT NULL UNIQUE,
    node TEXT NOT NULL,
    gpu_model TEXT NOT NULL,
    workload TEXT,
    simulated INTEGER NOT NULL,
    plan TEXT NOT NULL,
    usage TEXT NOT NULL,
    log_offset INTEGER NOT NULL,
    started_at REAL NOT NULL,
    ended_at REAL,
    outcome TEXT,
    PRIMARY KEY (job_id, number)
  ) STRICT;
  CREATE INDEX attempts_by_workload ON attempts (workload, ended_at) WHERE outcome = 'succeeded';
  CREATE INDEX attempts_by_end ON attempts (ended_at);
  `,
];
