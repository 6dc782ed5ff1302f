import { createReadStream } from 'node:fs';
import { z } from 'zod';
import { hasEnded } from '../../../shared/protocol/job-state.js';
import { LOG_COMPLETE_HEADER, LOG_OFFSET_HEADER } from '../../../shared/protocol/log.js';
import { requireJob } from '../../daemon/cancel.js';
import { requireOwner } from '../../daemon/refusal.js';
import { idParams, route, type Route, waitSeconds } from '../route.js';

// Readers are served from the file, so a slow one holds a buffer and never a job.
export const LOG_ROUTE: Route = route(
  {
    method: 'GET',
    path: '/v1/jobs/:id/log',
    summary: `Get your job's output so far. ${LOG_OFFSET_HEADER} says where it starts, and ${LOG_COMPLETE_HEADER} whether more can follow`,
    params: idParams,
    query: z.strictObject({
      offset: z.coerce
        .number()
        .int()
        .default(0)
        .describe('The first byte. A negative one counts from the end.'),
      wait: waitSeconds.describe('Wait up to so many seconds for more output.'),
    }),
    response: 'application/octet-stream',
  },
  async ({ daemon, changes, caller, reply, params: { id }, query: { offset, wait } }) => {
    const { logs } = daemon;
    requireOwner(caller, requireJob(daemon, id).user, `Job ${id}`);
    const isComplete = (): boolean => hasEnded(requireJob(daemon, id).state);
    await changes.until(id, () => logs.size(id) > offset || isComplete(), wait, reply.raw);
    const size = logs.size(id);
    const start = offset < 0 ? Math.max(0, size + offset) : offset;
    return reply
      .type('application/octet-stream')
      .headers({ [LOG_OFFSET_HEADER]: start, [LOG_COMPLETE_HEADER]: String(isComplete()) })
      .send(start < size ? createReadStream(logs.path(id), { start, end: size - 1 }) : Buffer.alloc(0));
  },
);
