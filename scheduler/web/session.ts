// The token is kept in this origin's storage and sent only as a header. There is no cookie for another origin to ride on.

const KEY = 'wattline-token';

export function storedToken(): string | null {
  return sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY);
}

export function signIn(token: string, remember: boolean): void {
  (remember ? localStorage : sessionStorage).setItem(KEY, token);
  dispatchEvent(new Event('session'));
}

export function signOut(): void {
  for (const storage of [sessionStorage, localStorage]) storage.removeItem(KEY);
  dispatchEvent(new Event('session'));
}

/** A sign-in link has its token after the #, which is never sent. It is taken out of the address and the history. */
export function takeLinkToken(): void {
  const token = /^#token=([\w-]+)$/.exec(location.hash)?.[1];
  if (!token) return;
  history.replaceState(null, '', '#/');
  signIn(token, false);
}
