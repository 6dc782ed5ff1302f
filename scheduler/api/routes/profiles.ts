import { z } from 'zod';
import { profileSchema } from '../../../shared/protocol/profile.js';
import { route, type Route } from '../route.js';

export const PROFILE_ROUTES: readonly Route[] = [
  route(
    {
      method: 'GET',
      path: '/v1/profiles',
      summary: 'List profiles',
      query: z.strictObject({ workload: z.string().optional() }),
      response: z.array(profileSchema),
    },
    ({ daemon, query: { workload } }) =>
      daemon.curves
        .all()
        .map(({ profile }) => profile)
        .filter((profile) => (workload ?? profile.workload) === profile.workload),
  ),
];
