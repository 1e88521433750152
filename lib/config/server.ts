import { availableParallelism } from 'node:os';
import {
  flag,
  integer,
  listOf,
  oneOf,
  optional,
  parsed,
  path,
  pubkey,
  type Section,
  setting,
  text,
  url,
} from './setting.ts';

const cores = availableParallelism();
const between = (min: number, value: number, max: number): number => Math.min(max, Math.max(min, Math.floor(value)));
const workers = integer(1, 64);
// Much of a cache is on the JavaScript heap, which Node limits to a few gigabytes.
const megabytes = parsed('a number of megabytes from 0 to 2048', (value) =>
  /^\d+(\.\d+)?$/.test(value) && Number(value) <= 2048 ? Number(value) : undefined,
);
const ephemeralKinds = parsed<number[]>('a comma-separated list of kinds from 20000 to 29999, or none', (value) =>
  value.toLowerCase() === 'none' ? [] : listOf(integer(20000, 29999)).schema.parse(value),
);

export const server = {
  title: 'Server',
  settings: {
    HOST: setting(text, '0.0.0.0', 'The address to listen on.'),
    PORT: setting(integer(0, 65535), 8000, 'The port for WebSocket and HTTP. 0 picks a free one.'),
    METRICS_PORT: optional(
      integer(0, 65535),
      'A port of its own for /health and /metrics, which takes /metrics off PORT. A validator run alone defaults to 9101 and a storage worker to 9102.',
    ),
    DATA_DIR: setting(path, './data', 'The folder for the embedded database.'),
    ERASE_WITHIN: setting(
      integer(0),
      86400,
      "Seconds within which a removed event's text is erased from the store's files and indexes. 0 leaves that to `rookery erase`.",
    ),
    LOG_LEVEL: setting(
      oneOf('trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'),
      'info',
      'The lowest level that is logged. Logs go to stderr: as readable lines on a terminal, and as JSON lines elsewhere.',
    ),
    TRANSPORT: setting(
      oneOf('auto', 'uws', 'ws'),
      'auto',
      'The WebSocket library. `auto` is uWebSockets.js where its binary loads, else ws.',
    ),
    COMPRESSION: setting(flag, 'true', 'Compresses messages for the clients that offer permessage-deflate.'),
    VERIFIER: setting(
      oneOf('auto', 'native', 'wasm'),
      'auto',
      'The signature checker. `auto` is native where it compiled, else WASM.',
    ),
    EOSE_HINTS: setting(
      oneOf('auto', 'always', 'never'),
      'auto',
      "NIP-67's hints on EOSE. `auto` omits them for subscription ids in the form that Nostrify and nostr-fetch use, since those discard a hinted EOSE.",
    ),
    NUM_GATEWAYS: setting(workers, between(1, cores / 4, 8), 'Gateways that `start` runs.', {
      fallbackLabel: 'cores / 4, from 1 to 8',
    }),
    NUM_RELAY_WORKERS: setting(workers, between(2, cores / 2, 16), 'Validators that `start` runs.', {
      fallbackLabel: 'cores / 2, from 2 to 16',
    }),
    NUM_STORAGE_WORKERS: setting(
      workers,
      between(1, cores / 4, 8),
      'Storage workers that `start` runs in cluster mode. SQLite has one writer, so embedded mode runs one.',
      { fallbackLabel: 'cores / 4, from 1 to 8' },
    ),
    VALIDATOR_QUEUES: setting(
      oneOf('both', 'events', 'queries'),
      'both',
      'What a validator that is run alone works on. One that only checks events keeps no cache and reads no journal. A cluster needs both kinds of work done.',
    ),
    CACHE_SIZE_MB: setting(
      megabytes,
      256,
      "Memory in which each of a cluster's validators keeps the newest events and those that clients ask for. 0 turns the cache off.",
    ),
    DRAIN_TIMEOUT: setting(integer(1, 3600), 15, 'Seconds that a stopping process waits for work in flight.'),
  },
} satisfies Section;

export const identity = {
  title: 'Relay information',
  settings: {
    RELAY_URL: optional(
      url('ws', 'wss'),
      "The relay's public address. Set it in production: without it, AUTH and requests to vanish are checked against the Host header that the client sent.",
    ),
    RELAY_ALIASES: optional(
      listOf(url('ws', 'wss')),
      'Further addresses of this relay, such as an onion address. AUTH, NIP-98 and requests to vanish may name any of them.',
    ),
    RELAY_NAME: setting(text, 'Rookery', 'The name in NIP-11.'),
    RELAY_DESCRIPTION: setting(text, 'A Nostr relay', 'The description in NIP-11.'),
    RELAY_ICON: optional(url('https', 'http'), 'A square image for NIP-11.'),
    RELAY_BANNER: optional(url('https', 'http'), 'A wide image for NIP-11.'),
    RELAY_PUBKEY: optional(pubkey, "The operator's key, for NIP-11."),
    RELAY_CONTACT: optional(text, 'Another way to reach the operator, such as a mailto: address.'),
    RELAY_SOFTWARE: optional(url('https', 'http'), "The home page of the relay's software, for NIP-11."),
  },
} satisfies Section;

export const limits = {
  title: 'Limits',
  settings: {
    MAX_MESSAGE_BYTES: setting(
      integer(1024, 16 * 1024 * 1024),
      524288,
      'The largest message, after any decompression. A larger one is refused; one over four times the size ends the connection.',
    ),
    MAX_EVENT_TAGS: setting(integer(1), 10000, 'Tags in an event.'),
    MAX_SUBSCRIPTIONS: setting(integer(1), 300, 'Open subscriptions and counts on a connection.'),
    MAX_FILTERS: setting(integer(1, 500), 32, 'Filters in a REQ or COUNT.'),
    MAX_SUBSCRIPTION_ID_LENGTH: setting(integer(1), 256, 'Characters in a subscription id.'),
    DEFAULT_LIMIT: setting(
      integer(1, 9000),
      500,
      'The `limit` of a filter that has none. One that names its events, by id or by address, gets all of them up to MAX_LIMIT.',
    ),
    MAX_LIMIT: setting(integer(1, 9000), 5000, 'A larger `limit` is clamped to this.'),
    MAX_RESULT_BYTES: setting(
      integer(1024, 256 * 1024 * 1024),
      32 * 1024 * 1024,
      "A REQ's stored events stop at about this size, and EOSE carries the hint `more`.",
    ),
    MAX_FUTURE_SECONDS: setting(integer(0), 900, 'How far ahead `created_at` may be.'),
    QUERY_TIMEOUT: setting(integer(1, 3600), 10, 'Seconds before a REQ or COUNT gets `error:`.'),
    WRITE_TIMEOUT: setting(integer(1, 3600), 15, 'Seconds before an EVENT gets `error:`.'),
    READ_LATENCY_MS: setting(
      integer(0, 60_000),
      60,
      "While over about 2% of plain queries take longer than this, a cluster's gateway lets fewer events in at once. 0 never holds events back for queries.",
    ),
    BROADCAST_MAX_AGE: optional(
      integer(0),
      'Events dated more than this many seconds ago are stored but not sent live, and ephemeral ones are refused. Gift wraps are exempt, and 0 is no limit. Unset, there is no limit for clients, and one of 300 for import, sync, mirrors, backfill and an upstream relay.',
    ),
    KEEP_EPHEMERAL_KINDS: setting(
      ephemeralKinds,
      '24133,23194,23195',
      'Kinds that gateways keep in memory, for a subscription that opens just too late. The default serves remote signers and wallets.',
    ),
    KEEP_EPHEMERAL_SECONDS: setting(integer(0, 3600), 180, 'How long they are kept. 0 keeps none.'),
    MAX_BACKLOG_BYTES: setting(
      integer(1024),
      16 * 1024 * 1024,
      'What a connection may hold of each: events to be handled, filters to be matched, and live events that it has not read. An address may hold as much in events that wait for a rate limit. A gateway allows eight times this for all connections together.',
    ),
    SLOW_READER_TIMEOUT: setting(integer(1, 3600), 30, 'Seconds that a client may leave waiting output unread.'),
    IDLE_TIMEOUT: setting(
      integer(8, 960),
      120,
      'Seconds of silence after which a socket is dropped. It is pinged before that, so only dead ones go.',
    ),
    PING_INTERVAL: setting(
      integer(1, 3600),
      25,
      'Seconds between pings to each socket. Keep it below the idle time-out of any proxy in front.',
    ),
    MAX_QUEUE_DEPTH: setting(integer(1000), 50000, 'Messages in a queue before senders get `rate-limited:`.'),
  },
} satisfies Section;
