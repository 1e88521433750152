import { flag, listOf, optional, parsed, path, type Section, setting, text } from './setting.ts';

const redisUrl = parsed('a URL such as redis://host:6379, rediss://host or redis://:password@host:6379/2', (value) => {
  const { protocol, hostname, pathname, username, password, search, hash } = new URL(value);
  decodeURIComponent(username + password); // Throws on a stray %.
  const fits = /^rediss?:$/.test(protocol) && hostname !== '' && /^\/?\d*$/.test(pathname) && search + hash === '';
  return fits ? value : undefined;
});

const hostAndPort = parsed('host:port', (value) => {
  const { hostname, port, host } = new URL(`redis://${value}`);
  return port !== '' && host === value ? { host: hostname.replace(/^\[|\]$/g, ''), port: Number(port) } : undefined;
});

const prefix = parsed('text without braces or spaces', (value) => (/[{}\s]/.test(value) ? undefined : value));

export const redis = {
  title: 'Redis',
  settings: {
    REDIS_URL: optional(
      redisUrl,
      'Turns cluster mode on, together with OPENSEARCH_URL. Redis 7 or later. May carry a user, a percent-encoded password and a database: `redis://:password@host:6379/2`. `rediss://` is TLS.',
      { secret: true },
    ),
    REDIS_PREFIX: setting(prefix, 'rookery', 'Starts every key, so that relays can share a Redis.'),
    REDIS_CA_FILE: optional(
      path,
      "For `rediss://`: a PEM file with the authority that signed the server's certificate.",
    ),
    REDIS_CLUSTER: setting(
      flag,
      'false',
      'REDIS_URL names a node of a Redis Cluster. Queues and replies are then spread over all of its masters.',
    ),
    REDIS_CLUSTER_NODES: optional(
      listOf(hostAndPort),
      'More nodes of the Redis Cluster, so that a worker can start while the one in REDIS_URL is down.',
    ),
    REDIS_SENTINELS: optional(
      listOf(hostAndPort),
      "Sentinels to ask for the master. The host in REDIS_URL is then the master's name: `redis://:password@mymaster`.",
    ),
    REDIS_SENTINEL_PASSWORD: optional(text, 'For Sentinels that have a password of their own.', { secret: true }),
  },
} satisfies Section;
