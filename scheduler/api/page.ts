import { createReadStream } from 'node:fs';
import type { FastifyInstance } from 'fastify';
import { packagePath } from '../../shared/package.js';

const FILES = [
  ['/', 'index.html', 'text/html; charset=utf-8'],
  ['/app.js', 'app.js', 'text/javascript; charset=utf-8'],
  ['/app.css', 'app.css', 'text/css; charset=utf-8'],
  ['/icon.svg', 'icon.svg', 'image/svg+xml'],
] as const;

const HEADERS = {
  'content-security-policy':
    "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'referrer-policy': 'no-referrer',
  'cache-control': 'no-cache',
};

/** The dashboard's static files. They hold no data, and need no token. */
export function servePage(app: FastifyInstance): void {
  for (const [url, file, type] of FILES) {
    app.get(url, (_request, reply) =>
      reply
        .type(type)
        .headers(HEADERS)
        .send(createReadStream(packagePath(`dist/web/${file}`))),
    );
  }
}
