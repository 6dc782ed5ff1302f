/** Which certificates a client accepts, in place of the system's authorities. */
export interface Trust {
  /** PEM: the daemon's certificate, or that of its authority. */
  readonly ca: string;
  /** `ca` is the very certificate of a daemon on this machine, so the name in it does not matter. */
  readonly pinned?: boolean;
}

/** Options for `https.request`. */
export function tlsOptions(trust: Trust | undefined): object {
  if (!trust) return {};
  return {
    ca: trust.ca,
    allowPartialTrustChain: true,
    ...(trust.pinned && { checkServerIdentity: () => undefined }),
  };
}

export function isCertificateFault(code: string | null): boolean {
  return /CERT|SIGNATURE/.test(code ?? '');
}
