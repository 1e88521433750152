/** A path without its trailing slashes. The look-behind keeps a long run of slashes from taking quadratic time. */
export function trimPath(path: string): string {
  return path.replace(/(?<!\/)\/+$/, '');
}

/** Host and path, without scheme, default port, query or trailing slash. Undefined for what is no relay URL. */
function locationOf(url: string): string | undefined {
  if (!URL.canParse(url)) return undefined;
  const { protocol, host, pathname } = new URL(url);
  // Behind a proxy that ends TLS, a Host header with :443 arrives in a ws:// URL.
  return /^(wss?|https?):$/.test(protocol) ? host.replace(/:(80|443)$/, '') + trimPath(pathname) : undefined;
}

/** Whether two URLs name one relay. The scheme is ignored, since a proxy ends TLS and HTTP shares the address. */
export function isSameRelay(a: string, b: string): boolean {
  const location = locationOf(a);
  return location !== undefined && location === locationOf(b);
}

/** Whether a URL names this relay, by its main address or by one of RELAY_ALIASES. */
export function namesRelay(url: string, relayUrl: string, aliases: readonly string[] = []): boolean {
  return isSameRelay(url, relayUrl) || aliases.some((alias) => isSameRelay(url, alias));
}
