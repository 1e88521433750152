import { setImmediate as nextTurn } from 'node:timers/promises';
import { monotonicNow } from '../../../lib/clock.ts';
import { isHex, type NostrEvent, tagValues } from '../../../lib/nostr/event.ts';
import { Kind } from '../../../lib/nostr/kinds.ts';
import { after, definePolicy, type PolicyHost, reject } from '../policy.ts';
import { judgeByRanking } from '../ranked.ts';
import { Refreshed } from '../refreshed.ts';
import { duration, filledList, integer, MINUTE, options, pubkey, SECOND } from '../values.ts';
import { npubs } from '../wording.ts';

const LISTS_PER_READ = 50;
const MAX_KEYS = 500_000;
const ROOT_CHECK_INTERVAL = 5 * SECOND;

function followListsOf(host: PolicyHost, authors: string[]): Promise<NostrEvent[]> {
  return host.query([{ kinds: [Kind.Follows], authors, limit: authors.length }]);
}

/** Only trusted keys vouch, so a ring of strangers who follow each other gains nothing. */
async function walk(
  host: PolicyHost,
  roots: string[],
  depth: number,
  quorum: number,
  signal: AbortSignal,
): Promise<Set<string>> {
  const trusted = new Set(roots);
  const followers = new Map<string, number>();
  let frontier = [...trusted];
  let overflowed = false;
  for (let hop = 1; hop <= depth; hop++) {
    for (let start = 0; start < frontier.length; start += LISTS_PER_READ) {
      await nextTurn(undefined, { signal });
      for (const list of await followListsOf(host, frontier.slice(start, start + LISTS_PER_READ))) {
        for (const key of new Set(tagValues(list, 'p'))) {
          if (trusted.has(key) || !isHex(key, 64)) continue;
          const count = followers.get(key) ?? 0;
          if (count === 0 && trusted.size + followers.size >= MAX_KEYS) overflowed = true;
          else followers.set(key, count + 1);
        }
      }
    }
    const needed = hop === 1 ? Math.min(quorum, frontier.length) : quorum;
    frontier = [...followers.keys()].filter((key) => (followers.get(key) ?? 0) >= needed);
    for (const key of frontier) {
      trusted.add(key);
      followers.delete(key);
    }
  }
  if (overflowed) host.log.warn(`the web of trust was cut off at ${MAX_KEYS} keys; lower its depth`);
  return trusted;
}

export const webOfTrust = definePolicy({
  options: options('roots', {
    roots: filledList(pubkey).optional(),
    depth: integer(1, 4).default(2),
    quorum: integer(1).default(1),
    refresh: duration.default(10 * MINUTE),
  }).refine(({ roots, quorum }) => roots !== undefined || quorum === 1, 'a quorum needs roots'),
  describe: ({ roots, depth, quorum }) =>
    `authors over ${depth} follows away from ${roots ? npubs(roots) : 'TRUST_ROOTS'}${quorum > 1 ? `, with a quorum of ${quorum}` : ''}`,
  create({ roots, depth, quorum, refresh }, host) {
    const objection = reject("this key is outside the relay's web of trust", 'restricted');
    if (!roots) return judgeByRanking(host, 'web_of_trust without roots', ({ hops }) => hops <= depth, objection);
    const stopping = new AbortController();
    let last: { rootLists: string; at: number; keys: Set<string> } | undefined;
    // The roots' own lists are cheap to watch, so whoever they follow need not wait for the next full walk.
    const load = async (): Promise<Set<string>> => {
      const rootLists = (await followListsOf(host, roots)).map((list) => list.id).join();
      if (last?.rootLists !== rootLists || monotonicNow() - last.at >= refresh) {
        last = { rootLists, keys: await walk(host, roots, depth, quorum, stopping.signal), at: monotonicNow() };
      }
      return last.keys;
    };
    const trusted = new Refreshed(load, Math.min(refresh, ROOT_CHECK_INTERVAL), host.log);
    // A wide web takes a while to walk, so that begins before the first event.
    trusted.get();
    return {
      judge: ({ pubkey: author }) =>
        roots.includes(author) ? 'accept' : after(trusted.get(), (keys) => (keys.has(author) ? 'accept' : objection)),
      stop() {
        trusted.stop();
        stopping.abort();
      },
    };
  },
});
