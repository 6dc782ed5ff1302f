import { statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { ROUTES } from '../../../scheduler/api/routes/index.js';
import { jobSchema } from '../../../shared/protocol/job.js';
import { testServer } from '../../support/server.js';

it('needs a token for everything but /healthz, and keeps the first tokens private', async () => {
  const { request, tokenOf, stateDir } = await testServer();
  expect((await request('GET', '/healthz', undefined, null)).status).toBe(200);
  let failedLogins = 0;
  for (const { method, path } of ROUTES) {
    const statusWith = async (token: string | null) =>
      (await request(method, path.replace(/:\w+/g, '1'), undefined, token)).status;
    expect([
      path,
      await statusWith(null),
      await statusWith('wl_x'),
      await statusWith(tokenOf('agent')),
    ]).toEqual([path, 401, ++failedLogins > 20 ? 429 : 401, 403]);
  }
  for (const name of ['admin.token', 'agent.token'])
    expect(statSync(join(stateDir, name)).mode & 0o777).toBe(0o600);
});

it('answers a submission with the job, and gives the same by id and in the list', async () => {
  const { request } = await testServer();
  const { body } = await request('POST', '/v1/jobs', {
    command: ['echo', "'); DROP TABLE jobs; --"],
    estimate: '1h',
  });
  expect(jobSchema.strict().parse(body)).toMatchObject({
    id: 1,
    state: 'queued',
    joules: null,
    estimateSeconds: 3600,
  });
  expect((await request('GET', '/v1/jobs/1')).body).toEqual(body);
  expect((await request('GET', '/v1/jobs')).body).toEqual([body]);
});

it('lists more jobs than one page, and the newest under a limit', async () => {
  const { request } = await testServer();
  await request('POST', '/v1/batches', { jobs: Array(1200).fill({ command: ['true'] }) });
  await request('POST', '/v1/jobs/7/cancel');
  const ids = async (query: string) =>
    (await request('GET', `/v1/jobs${query}`)).body.map((job: { id: number }) => job.id);
  expect(await ids('')).toEqual(Array.from({ length: 1200 }, (_, index) => index + 1));
  expect(await ids('?limit=2')).toEqual([1199, 1200]);
  expect(await ids('?state=cancelled,failed')).toEqual([7]);
});

it.for([
  [{}, 'command'],
  [{ command: 'echo hello' }, 'command'],
  [{ command: [] }, 'The command is empty'],
  [{ command: ['a\0b'] }, 'NUL'],
  [{ command: ['true'], user: 'root' }, 'user'],
  [{ command: ['true'], estimate: 'long' }, 'long'],
  [{ command: ['true'], cwd: 'relative' }, 'absolute path'],
  ['{"command": [', 'JSON'],
] as const)('refuses %j, names the cause, and queues nothing', async ([body, cause]) => {
  const { request } = await testServer();
  expect(await request('POST', '/v1/jobs', body)).toMatchObject({
    status: 400,
    body: { error: expect.stringContaining(cause) },
  });
  expect((await request('GET', '/v1/jobs')).body).toEqual([]);
});

it('queues none of a batch if one job is bad', async () => {
  const { request } = await testServer();
  const jobs = [{ command: ['true'] }, { command: ['true'], deadline: '2001-01-01' }];
  expect((await request('POST', '/v1/batches', { jobs })).status).toBe(400);
  expect((await request('GET', '/v1/jobs')).body).toEqual([]);
});
