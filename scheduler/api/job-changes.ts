import { EventEmitter } from 'node:events';
import type { ServerResponse } from 'node:http';

/** Lets a request wait for news of a job. */
export class JobChanges {
  private readonly events = new EventEmitter().setMaxListeners(0);

  /** Ends every wait, for a daemon that stops. */
  close(): void {
    this.events.emit('close');
  }

  announce(id: number): void {
    this.events.emit(String(id));
  }

  /** Resolves when `isReady` holds after a change of the job, after `seconds`, or when the client leaves. */
  until(id: number, isReady: () => boolean, seconds: number, response: ServerResponse): Promise<void> {
    if (seconds === 0 || isReady()) return Promise.resolve();
    return new Promise((resolve) => {
      const finish = (): void => {
        clearTimeout(timer);
        this.events.off(String(id), check).off('close', finish);
        response.off('close', finish);
        resolve();
      };
      const check = (): void => void (isReady() && finish());
      const timer = setTimeout(finish, seconds * 1000);
      this.events.on(String(id), check).on('close', finish);
      response.on('close', finish);
    });
  }
}
