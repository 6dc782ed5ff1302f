import type { FastifyRequest } from 'fastify';
import { type Caller, Refusal } from '../daemon/refusal.js';
import type { Store } from '../store/database.js';
import { type Bearer, findBearer } from '../store/tokens.js';

/** Tokens come only in a header, which a browser never adds by itself, so no other origin can borrow one. */
export function authenticate(store: Store, request: FastifyRequest): Bearer {
  const secret = /^Bearer +(\S+) *$/i.exec(request.headers.authorization ?? '')?.[1];
  if (secret === undefined) {
    throw new Refusal('unauthenticated', 'This needs a token. Send it as "Authorization: Bearer TOKEN".');
  }
  const bearer = findBearer(store, secret);
  if (bearer) return bearer;
  throw new Refusal(
    'unauthenticated',
    'The daemon does not know this token, or it was revoked. Ask its admin for a new one.',
  );
}

export function callerOf(bearer: Bearer, adminOnly: boolean): Caller {
  if (bearer.role === 'agent') {
    throw new Refusal(
      'forbidden',
      "This is an agent's token, which only connects a node. Use a user's or an admin's.",
    );
  }
  if (adminOnly && bearer.role !== 'admin') throw new Refusal('forbidden', "This needs an admin's token.");
  return bearer;
}
