import { z } from 'zod';
import { BusyError, HttpError } from '../../../lib/client/fetch-json.ts';
import { networkOf } from '../../../lib/limits/addresses.ts';
import type { NostrEvent } from '../../../lib/nostr/event.ts';
import { Kind } from '../../../lib/nostr/kinds.ts';
import { LookupCache } from '../lookup-cache.ts';
import { fetchNames, NOSTR_JSON_PATH } from '../nostr-json.ts';
import { after, type Decision, definePolicy, type Eventually, reject } from '../policy.ts';
import { domain, duration, filledList, HOUR, httpUrl, list, MINUTE, options, toDomain } from '../values.ts';
import { listed } from '../wording.ts';

function identifierIn(profile: NostrEvent | undefined): { name: string; site: string } | undefined {
  try {
    const written: string = JSON.parse(profile?.content ?? '').nip05;
    const [, name = '_', rest = ''] = /^(?:([a-z0-9._-]{1,100})@)?([^@]+)$/.exec(written.trim().toLowerCase()) ?? [];
    const site = toDomain(rest);
    return site ? { name, site } : undefined;
  } catch {
    return undefined;
  }
}

const isUnder = (site: string, parents: string[]): boolean =>
  parents.some((parent) => site === parent || site.endsWith(`.${parent}`));

export const nip05 = definePolicy({
  options: options(null, {
    allow: filledList(domain).optional(),
    deny: list(domain).default([]),
    cache: duration.default(HOUR),
    servers: z.record(domain, httpUrl, { error: 'expected domains with their URLs' }).default({}),
  }),
  describe: ({ allow, deny }) =>
    `authors without a verified NIP-05 name${allow ? ` at ${listed(allow)}` : ''}${deny.length > 0 ? `, or with one at ${listed(deny)}` : ''}`,
  create({ allow, deny, cache, servers }, host, { timeout }) {
    const verified = new LookupCache<boolean>(50_000, (good) => (good ? cache : Math.min(cache, MINUTE)));
    const authors = new LookupCache<Decision>(50_000, (decision) =>
      decision === 'accept' ? Math.min(cache, MINUTE) : 0,
    );

    async function verify(name: string, site: string, pubkey: string, forClient: string): Promise<boolean> {
      const namedBy = servers[site] || allow?.includes(site) ? 'operator' : 'stranger';
      const url = new URL(`${NOSTR_JSON_PATH}?name=${name}`, servers[site] ?? `https://${site}`);
      try {
        // Ends before the rule's own time-out, or a stranger's slow host would pass under `on_error: pass`.
        return (
          (await fetchNames(url.href, { namedBy, forClient, maxBytes: 1024 * 1024, timeout: timeout * 0.8 })).get(
            name,
          ) === pubkey
        );
      } catch (error) {
        const isUnknownName = error instanceof HttpError && error.status === 404;
        if (error instanceof BusyError || (namedBy === 'operator' && !isUnknownName)) throw error;
        host.log.debug({ err: error, site }, 'a NIP-05 look-up failed');
        return false;
      }
    }

    function judgeProfile(pubkey: string, profile: NostrEvent | undefined, address: string): Eventually<Decision> {
      const identifier = identifierIn(profile);
      if (!identifier) return reject('publish a profile with a NIP-05 address here first');
      const { name, site } = identifier;
      if (isUnder(site, deny) || (allow && !isUnder(site, allow)))
        return reject(`NIP-05 addresses at ${site} are not accepted here`);
      const isGood = verified.get(`${name}@${site} ${pubkey}`, () => verify(name, site, pubkey, networkOf(address)));
      return after(isGood, (good) => (good ? 'accept' : reject(`${name}@${site} could not be verified`)));
    }

    return {
      judge(event, { address }) {
        const { pubkey } = event;
        if (event.kind === Kind.Profile) return judgeProfile(pubkey, event, address);
        return authors.get(pubkey, async () => {
          const [profile] = await host.query([{ kinds: [Kind.Profile], authors: [pubkey], limit: 1 }]);
          return judgeProfile(pubkey, profile, address);
        });
      },
    };
  },
});
