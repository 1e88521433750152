import {
  flag,
  integer,
  listOf,
  optional,
  parsed,
  path,
  type Section,
  setting,
  text,
  url,
  type Values,
} from '../../lib/config/setting.ts';
import { isObject } from '../../lib/nostr/event.ts';
import { type Filter, parseFilter } from '../../lib/nostr/filter.ts';
import { MAX_KIND } from '../../lib/nostr/kinds.ts';

export const DIRECTIONS = ['both', 'down', 'up'] as const;
export type Direction = (typeof DIRECTIONS)[number];

export interface MirrorConfig {
  url: string;
  filter: Filter;
  dir: Direction;
}

const relayUrl = url('ws', 'wss');

function parseMirror(entry: unknown): MirrorConfig {
  const { url: address, filter = {}, dir = 'down', ...unknown } = isObject(entry) ? entry : { url: entry };
  const mirror = { url: relayUrl.schema.parse(address), filter: parseFilter(filter), dir: dir as Direction };
  const { limit, search } = mirror.filter;
  if (!DIRECTIONS.includes(mirror.dir) || Object.keys(unknown).length > 0 || limit !== undefined || search) {
    throw new Error('not a mirror');
  }
  return mirror;
}

const mirrors = parsed(
  'ws:// or wss:// URLs separated by commas, or a JSON array of objects with "url" and, if wanted, "dir" (down, up or both) and "filter" (a NIP-01 filter without limit or search)',
  (given) =>
    (/^[[{]/.test(given) ? [JSON.parse(given)].flat() : given.split(/[\s,]+/).filter(Boolean)).map(parseMirror),
);

export const section = {
  title: 'Sync and mirrors',
  settings: {
    NEGENTROPY_MAX_EVENTS: setting(
      integer(0, 10_000_000),
      500_000,
      "Events that one connection's NIP-77 reconciliations may cover. A gateway holds four times this for all connections, at 41 bytes each. 0 turns NIP-77 off.",
    ),
    NEGENTROPY_TIMEOUT: setting(integer(1, 3600), 60, 'Seconds of silence after which a reconciliation is closed.'),
    MIRRORS: optional(mirrors, 'Relays to exchange events with continuously. The direction defaults to down.', {
      secret: true,
    }),
    SYNC_SECRET_KEY: optional(
      text,
      "The key, in hex or nsec form, with which `rookery sync` and mirrors answer another relay's AUTH.",
      { secret: true },
    ),
    SYNC_KEY_FILE: optional(path, 'A file that holds that key.'),
    MIRROR_CATCH_UP_INTERVAL: setting(
      integer(1, 7 * 86400),
      3600,
      'Seconds between comparisons with a connected mirror, which find the events that it did not send live.',
    ),
    BACKFILL: setting(flag, 'false', "Fetches a new author's history from the relays in their kind 10002."),
    BACKFILL_KINDS: setting(listOf(integer(0, MAX_KIND)), '0,1,3,5,6,7,10002,30023', 'The kinds to fetch.'),
    BACKFILL_MAX_EVENTS: setting(integer(1, 100_000), 5000, 'Events fetched for one author.'),
    BACKFILL_RATE: setting(integer(1, 100_000), 100, 'Events fetched each second, for the whole relay.'),
    BACKFILL_PRIVATE_ADDRESSES: setting(
      flag,
      'false',
      "Lets an author's relay list name loopback and private addresses.",
    ),
  },
} satisfies Section;

declare module '../../lib/config/config.ts' {
  interface Config extends Values<typeof section> {}
}
