import { z } from 'zod';
import { type ListedProfile, listedProfileSchema, profileSchema } from '../../../shared/protocol/profile.js';
import { onImport, onRemoveProfile } from '../../daemon/profiles.js';
import type { ProfileRecord } from '../../store/profiles.js';
import { LARGE_BODY_BYTES, type Route, route } from '../route.js';

function listed({ profile, owner, stale }: ProfileRecord): ListedProfile {
  return { ...profile, owner, stale };
}

export const PROFILE_ROUTES: readonly Route[] = [
  route(
    {
      method: 'GET',
      path: '/v1/profiles',
      summary: 'List profiles',
      query: z.strictObject({ workload: z.string().optional() }),
      response: z.array(listedProfileSchema),
    },
    ({ daemon, query: { workload } }) =>
      daemon.curves
        .all()
        .map(listed)
        .filter((profile) => (workload ?? profile.workload) === profile.workload),
  ),
  route(
    {
      method: 'POST',
      path: '/v1/profiles',
      summary: 'Import profiles, in place of your own of the same workload and GPU model',
      body: z.array(profileSchema).max(1000),
      bodyLimitBytes: LARGE_BODY_BYTES,
      response: z.object({ imported: z.number().int() }),
    },
    ({ daemon, caller, body }) => {
      onImport(daemon, caller, body);
      return { imported: body.length };
    },
  ),
  route(
    {
      method: 'DELETE',
      path: '/v1/profiles',
      summary: 'Remove your profile',
      query: z.strictObject({ workload: z.string(), gpuModel: z.string() }),
      response: listedProfileSchema,
    },
    ({ daemon, caller, query }) => listed(onRemoveProfile(daemon, caller, query.workload, query.gpuModel)),
  ),
];
