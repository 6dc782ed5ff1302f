import { type NodeFacts, nodeFactsSchema } from '../../shared/protocol/messages.js';
import type { Store } from './database.js';

export interface NodeRecord {
  readonly name: string;
  readonly identityHash: string;
  readonly facts: NodeFacts;
  readonly lastSeenAt: number;
}

export function saveNode(store: Store, node: NodeRecord): void {
  store
    .sql(
      `INSERT INTO nodes (name, identity_hash, facts, last_seen_at) VALUES (@name, @identityHash, @facts, @lastSeenAt)
       ON CONFLICT DO UPDATE SET identity_hash = @identityHash, facts = @facts, last_seen_at = @lastSeenAt`,
    )
    .run({ ...node, facts: JSON.stringify(node.facts) });
}

export function listNodes(store: Store): NodeRecord[] {
  return store
    .sql<Omit<NodeRecord, 'facts'> & { facts: string }>(
      'SELECT name, identity_hash AS identityHash, facts, last_seen_at AS lastSeenAt FROM nodes',
    )
    .all()
    .map((row) => ({ ...row, facts: nodeFactsSchema.parse(JSON.parse(row.facts)) }));
}

export function setLastSeen(store: Store, name: string, at: number): void {
  store.sql('UPDATE nodes SET last_seen_at = ? WHERE name = ?').run(at, name);
}

export function deleteNode(store: Store, name: string): void {
  store.sql('DELETE FROM nodes WHERE name = ?').run(name);
}
