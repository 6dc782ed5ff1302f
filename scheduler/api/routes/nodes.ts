import { z } from 'zod';
import { nodeSchema } from '../../../shared/protocol/node.js';
import { onForget, requireNode } from '../../daemon/nodes.js';
import { nodeView } from '../../daemon/views.js';
import { route, type Route } from '../route.js';

const nameParams = z.object({ name: z.string() });

export const NODE_ROUTES: readonly Route[] = [
  route(
    { method: 'GET', path: '/v1/nodes', summary: 'List nodes and their GPUs', response: z.array(nodeSchema) },
    ({ daemon }) =>
      [...daemon.nodes.values()]
        .map(nodeView)
        .sort((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true })),
  ),
  route(
    {
      method: 'DELETE',
      path: '/v1/nodes/:name',
      summary: 'Forget an offline node. Its jobs are lost, and its name is free again',
      adminOnly: true,
      params: nameParams,
      response: nodeSchema,
    },
    ({ daemon, params: { name } }) => {
      const last = nodeView(requireNode(daemon, name));
      onForget(daemon, name);
      return last;
    },
  ),
];
