import { statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { openStore } from '../../../scheduler/store/database.js';
import { MIGRATIONS } from '../../../scheduler/store/migrations.js';
import { scratchDir } from '../../support/cli.js';

it('creates a private database at the latest version, and opens it again', () => {
  const file = join(scratchDir(), 'db');
  openStore(file).db.close();
  expect(openStore(file).db.pragma('user_version', { simple: true })).toBe(MIGRATIONS.length);
  expect(statSync(file).mode & 0o777).toBe(0o600);
});

it('refuses a database of a newer Wattline', () => {
  const file = join(scratchDir(), 'db');
  openStore(file).db.exec('PRAGMA user_version = 999').close();
  expect(() => openStore(file)).toThrow('written by a newer Wattline');
});

it('names a file that is no database', () => {
  const file = join(scratchDir(), 'db');
  writeFileSync(file, 'not a database, but long enough to be taken for the header of one'.repeat(9));
  expect(() => openStore(file)).toThrow(`Cannot open the database ${file}`);
});
