import { fetchNames, NOSTR_JSON_PATH } from '../nostr-json.ts';
import { after, definePolicy, reject } from '../policy.ts';
import { Refreshed } from '../refreshed.ts';
import { duration, httpUrl, MINUTE, options, scalar, toDomain } from '../values.ts';

const location = scalar('a domain, or the URL of a nostr.json', (value) => {
  const site = toDomain(value);
  const url = new URL(site ? `https://${site}` : httpUrl.parse(value));
  return url.pathname === '/' ? new URL(NOSTR_JSON_PATH, url).href : url.href;
});

export const domainUsers = definePolicy({
  options: options('domain', { domain: location, refresh: duration.default(5 * MINUTE) }),
  describe: ({ domain }) => `authors with no name at ${domain}`,
  create({ domain, refresh }, host, { timeout }) {
    const load = async (): Promise<Set<string>> =>
      new Set((await fetchNames(domain, { namedBy: 'operator', maxBytes: 16 * 1024 * 1024, timeout })).values());
    const users = new Refreshed(load, refresh, host.log);
    const objection = reject("this key has no name at this relay's domain", 'restricted');
    return {
      judge: (event) => after(users.get(), (keys) => (keys.has(event.pubkey) ? 'accept' : objection)),
      stop: () => users.stop(),
    };
  },
});
