import { useEffect, useState } from 'preact/hooks';
import { storedToken } from './session.js';

const POLL_MS = 1500;
const TIMEOUT_MS = 45_000;

/** The daemon answered, and said no. Any other error means that it is out of reach. */
export class Refused extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export async function request(
  method: 'GET' | 'POST',
  path: string,
  signal?: AbortSignal,
  token = storedToken(),
): Promise<Response> {
  const signals = [AbortSignal.timeout(TIMEOUT_MS), ...(signal ? [signal] : [])];
  const response = await fetch(path, {
    method,
    headers: { authorization: `Bearer ${token}` },
    cache: 'no-store',
    signal: AbortSignal.any(signals),
  });
  if (response.ok) return response;
  throw new Refused(response.status, ((await response.json()) as { error: string }).error);
}

export function pause(ms = POLL_MS): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

export interface Polled<T> {
  /** The last answer, also while the daemon is out of reach. */
  readonly data: T | null;
  readonly refusal: Refused | null;
  readonly offline: boolean;
}

const NOTHING = { data: null, refusal: null, offline: false };

/** Asks again and again while the page is visible. A null path asks nothing. */
export function usePoll<T>(path: string | null, everyMs = POLL_MS): Polled<T> {
  const [state, setState] = useState<Polled<T> & { path: string | null }>({ ...NOTHING, path });
  useEffect(() => {
    const stop = new AbortController();
    const poll = async (url: string): Promise<void> => {
      for (let data: T | null = null; !stop.signal.aborted; await pause(data ? everyMs : POLL_MS)) {
        if (document.hidden && data) continue;
        try {
          data = (await (await request('GET', url, stop.signal)).json()) as T;
          setState({ ...NOTHING, data, path });
        } catch (error) {
          if (!stop.signal.aborted)
            setState({
              data,
              path,
              refusal: error instanceof Refused ? error : null,
              offline: !(error instanceof Refused),
            });
        }
      }
    };
    if (path !== null) void poll(path);
    return () => stop.abort();
  }, [path]);
  return state.path === path ? state : NOTHING;
}
