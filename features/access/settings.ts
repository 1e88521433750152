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
  type Values,
} from '../../lib/config/setting.ts';
import { normalizeRange } from '../../lib/limits/addresses.ts';
import { parseRate, type Rate } from '../../lib/limits/rate.ts';
import { MAX_KIND } from '../../lib/nostr/kinds.ts';

export interface KindRate extends Rate {
  from: number;
  to: number;
}

const scope = oneOf('off', 'reads', 'writes', 'both');
const ranges = listOf(parsed('an IP address or CIDR range', normalizeRange));

const headerName = parsed('the name of one HTTP header, such as X-Real-IP', (value) =>
  /^[a-z][a-z0-9-]*$/i.test(value) ? value.toLowerCase() : undefined,
);

const rate = parsed<Rate | false>('a rate such as 20/s, 30/10m or, with a burst, 20/s:500; or off', (value) =>
  value.toLowerCase() === 'off' ? false : parseRate(value),
);

const kinds = parsed<number[]>('a comma-separated list of kinds, or none', (value) =>
  value.toLowerCase() === 'none' ? [] : listOf(integer(0, MAX_KIND)).schema.parse(value),
);

const kindRate = parsed<KindRate>('a kind or range with its rate, such as 7=60/m or 30000-39999=1/s:50', (value) => {
  const [, first, last = first, given = ''] = /^(\d+)(?:-(\d+))?=(.+)$/.exec(value) ?? [];
  const [from, to, limit] = [Number(first), Number(last), parseRate(given)];
  return limit && from <= to && to <= MAX_KIND ? { from, to, ...limit } : undefined;
});

export const section = {
  title: 'Access',
  settings: {
    ADMIN_PUBKEYS: optional(listOf(pubkey), 'Keys that may use the management API (NIP-86). Empty turns it off.'),
    ADMIN_SECRET_KEY: optional(text, 'The key, in hex or nsec form, with which `rookery admin` signs.', {
      secret: true,
    }),
    ADMIN_KEY_FILE: optional(path, 'A file that holds that key.'),
    AUDIT_LOG_DAYS: setting(integer(1, 36500), 365, 'Days for which the audit log keeps an entry.'),

    AUTH_REQUIRED: setting(scope, 'off', 'What a client must authenticate for (NIP-42).'),
    AUTH_ON_CONNECT: setting(flag, 'false', 'Sends the challenge on connect, instead of when it is first needed.'),
    AUTH_HOLD_SECONDS: setting(
      integer(0, 300),
      0,
      'How long a query that needs AUTH waits for it before it gets `auth-required:`. For clients that do not retry.',
    ),
    AUTH_MAX_ATTEMPTS: setting(integer(1, 1000), 32, 'AUTH messages on a connection, good or bad.'),
    AUTH_MAX_AGE: setting(integer(1), 600, 'Seconds by which an AUTH event may be behind the clock.'),
    AUTH_MAX_FUTURE: setting(integer(1), 600, 'Seconds by which an AUTH event may be ahead of the clock.'),
    PRIVATE_KINDS: setting(
      kinds,
      '4,1059,21059',
      'Kinds that reach only their authenticated author or p-tagged recipient.',
    ),
    AUTHOR_ONLY_KINDS: setting(
      kinds,
      'none',
      'Kinds that reach only their authenticated author. `78,30078,31234` covers app data and drafts.',
    ),
    MIN_POW: setting(integer(0, 256), 0, 'Leading zero bits that an event id must have (NIP-13).'),

    MEMBERS_ONLY: setting(scope, 'off', 'What only members (NIP-43), allowed keys and admins may do.'),
    INVITERS: setting(oneOf('admins', 'members'), 'admins', 'Who gets an invite by asking for kind 28935.'),
    INVITE_SECONDS: setting(integer(1), 604800, 'How long an invite lasts, unless its maker says otherwise.'),
    PUBLISH_MEMBERS: setting(flag, 'true', 'Publishes the member list and its changes (kinds 13534, 8000 and 8001).'),

    TRUSTED_PROXIES: optional(ranges, 'Proxies whose CLIENT_IP_HEADER is believed.'),
    CLIENT_IP_HEADER: setting(
      headerName,
      'X-Forwarded-For',
      "The header in which those proxies give the client's address, such as X-Real-IP, CF-Connecting-IP or Forwarded.",
    ),
    RATE_LIMITS: setting(
      flag,
      'on',
      '`off` turns off every RATE_ and MAX_CONNECTIONS setting, and with them automatic bans. For benchmarks.',
    ),
    RATE_MAX_WAIT: setting(
      integer(0, 300),
      30,
      'Seconds for which an event, REQ or COUNT that is over a rate may wait for its turn. One that would wait longer is refused at once.',
    ),
    RATE_EVENTS_PER_CONNECTION: setting(rate, '50/s:2500', 'EVENT messages on a connection.'),
    RATE_EVENTS_PER_IP: setting(rate, '200/s:5000', 'EVENT messages from an IPv4 address or IPv6 /64.'),
    RATE_EVENTS_PER_PUBKEY: setting(rate, '20/s:2500', 'Verified events by an author.'),
    RATE_EVENTS_PER_KIND: optional(
      listOf(kindRate),
      "Further limits on each author's events. The first match applies.",
    ),
    RATE_QUERIES_PER_CONNECTION: setting(rate, '50/s:1000', 'REQ, COUNT and NEG-OPEN messages on a connection.'),
    RATE_QUERIES_PER_IP: setting(rate, '200/s:5000', 'Queries from an IPv4 address or IPv6 /64.'),
    RATE_QUERIES_PER_PUBKEY: setting(rate, '100/s:3000', 'Queries on all connections authenticated as a key.'),
    RATE_CONNECTIONS_PER_IP: setting(rate, '10/s:300', 'New connections from an IPv4 address or IPv6 /64.'),
    MAX_CONNECTIONS_PER_IP: setting(
      integer(0),
      300,
      'Open connections from an IPv4 address or IPv6 /64. 0 is no limit.',
    ),
    MAX_CONNECTIONS: setting(integer(0), 50000, 'Open connections on a gateway. 0 is no limit.'),
    RATE_EXEMPT_ALLOWED: setting(
      flag,
      'true',
      'Exempts allowed keys and admins from the limits on events and queries.',
    ),
    RATE_EXEMPT_IPS: optional(ranges, 'Clients that no limit but MAX_CONNECTIONS applies to.'),
    RATE_BAN_AFTER: setting(
      rate,
      '60/10m',
      'Strikes that a client may collect before it is banned. Each second in which a limit refuses it is one strike.',
    ),
    RATE_BAN_SECONDS: setting(
      integer(1, 86400),
      60,
      'The first automatic ban. Each further one within a week is four times as long, up to a day.',
    ),
  },
} satisfies Section;

declare module '../../lib/config/config.ts' {
  interface Config extends Values<typeof section> {}
}
