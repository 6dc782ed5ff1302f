import { hostname } from 'node:os';
import { nodeNameSchema } from '../../shared/protocol/fields.js';

/** What this machine's node is called unless it is told otherwise. */
export function hostNodeName(): string {
  return nodeNameSchema.safeParse(hostname().split('.')[0]).data ?? 'node';
}
