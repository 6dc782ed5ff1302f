import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pino } from 'pino';
import { onTestFinished } from 'vitest';
import { WebSocket } from 'ws';
import { ownAccount } from '../../agent/jobs/account.js';
import { serve, type ServeOptions } from '../../scheduler/api/serve.js';
import { DEFAULT_SETTINGS, type Settings } from '../../scheduler/daemon/settings.js';
import { scratchDir } from './cli.js';

/** A daemon in this process, with plain HTTP and WebSocket access. */
export async function testServer(settings: Partial<Settings> = {}, options: Partial<ServeOptions> = {}) {
  const stateDir = scratchDir();
  const server = await serve({
    stateDir,
    listen: { host: '127.0.0.1', port: 0 },
    owner: ownAccount(),
    settings: { ...DEFAULT_SETTINGS, ...settings },
    logger: pino({ level: 'silent' }),
    ...options,
  });
  onTestFinished(() => server.close());
  const tokenOf = (role: string) => readFileSync(join(stateDir, `${role}.token`), 'utf8').trim();

  async function request(
    method: string,
    path: string,
    body?: unknown,
    token: string | null = tokenOf('admin'),
  ) {
    const response = await fetch(server.url + path, {
      method,
      headers: {
        ...(token && { authorization: `Bearer ${token}` }),
        ...(body !== undefined && { 'content-type': 'application/json' }),
      },
      body: typeof body === 'string' || body === undefined ? body : JSON.stringify(body),
    });
    const text = await response.text();
    const isJson = response.headers.get('content-type')?.includes('json');
    return { status: response.status, headers: response.headers, body: isJson ? JSON.parse(text) : text };
  }

  async function agent(token = tokenOf('agent')) {
    const socket = new WebSocket(`${server.url.replace('http', 'ws')}/v1/agent`, {
      headers: { authorization: `Bearer ${token}` },
    });
    const received: ReturnType<typeof JSON.parse>[] = [];
    socket.on('message', (data) => received.push(JSON.parse(String(data))));
    const closed = new Promise((resolve) => socket.on('close', resolve));
    await new Promise((resolve, reject) => socket.on('open', resolve).on('error', reject));
    return { socket, received, closed, send: (message: unknown) => socket.send(JSON.stringify(message)) };
  }

  return { url: server.url, stateDir, tokenOf, request, agent };
}
