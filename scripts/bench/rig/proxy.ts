import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

export interface Proxy {
  readonly url: string;
  /** Breaks every connection. Data on its way is lost. */
  cut(): void;
  /** Holds all data back for this long. */
  delay(ms: number): void;
  close(): void;
}

/** A loopback TCP relay to the daemon at `url`, with faults on request. */
export async function startProxy(url: string): Promise<Proxy> {
  const sockets = new Set<Socket>();
  let heldUntil = 0;
  const relay = (from: Socket, to: Socket): void => {
    let turn = Promise.resolve();
    sockets.add(from.setNoDelay());
    from.on('data', (data) => {
      turn = turn.then(async () => {
        if (heldUntil > Date.now()) await sleep(heldUntil - Date.now());
        to.write(data);
      });
    });
    from
      .on('error', () => null)
      .on('close', () => {
        sockets.delete(from);
        to.destroy();
      });
  };
  const server = createServer((near) => {
    const far = connect(Number(new URL(url).port), '127.0.0.1');
    relay(near, far);
    relay(far, near);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const cut = (): void => sockets.forEach((socket) => socket.destroy());
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    cut,
    delay: (ms) => void (heldUntil = Date.now() + ms),
    close() {
      server.close();
      cut();
    },
  };
}
