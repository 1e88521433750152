// One connection to one Redis server.
import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { type Cluster, Redis, type RedisOptions } from 'ioredis';
import type { Config } from '../config/config.ts';
import type { Logger } from '../log.ts';
import { UsageError } from '../usage-error.ts';

export type { Redis };
export type RedisConfig = Pick<Config, Extract<keyof Config, `REDIS_${string}`>>;

/** The longest that a command may block. A connection that stays silent well past it is taken for dead. */
export const MAX_BLOCK = 1000;
const SILENCE_LIMIT = 4000;
const SILENCE_CHECK = 250;
const FIRST_CONNECTION_TIMEOUT = 10_000;

function readAuthority(file: string | undefined): Buffer | undefined {
  try {
    return file === undefined ? undefined : readFileSync(file);
  } catch (error) {
    throw new UsageError(`REDIS_CA_FILE: ${(error as Error).message}`);
  }
}

/** `purpose` names the connection in logs and in CLIENT LIST. */
export function optionsFor(config: RedisConfig, purpose: string): RedisOptions {
  const url = new URL(config.REDIS_URL ?? '');
  const host = url.hostname.replace(/^\[|\]$/g, '');
  const tls = url.protocol === 'rediss:' ? { ca: readAuthority(config.REDIS_CA_FILE) } : undefined;
  const common: RedisOptions = {
    connectionName: `${config.REDIS_PREFIX}:${purpose}`,
    username: decodeURIComponent(url.username) || undefined,
    password: decodeURIComponent(url.password) || undefined,
    db: Number(url.pathname.slice(1)),
    protocol: 2,
    connectTimeout: 3000,
    disconnectTimeout: 200,
    maxLoadingRetryTime: 500,
    retryStrategy: (attempt) => Math.min(attempt * 50, 500),
    // While Redis is down a command fails at once, and none is sent twice behind its caller's back.
    enableOfflineQueue: false,
    maxRetriesPerRequest: 0,
    autoResendUnfulfilledCommands: false,
    // A master that became a replica: find the new one.
    reconnectOnError: (error) => error.message.includes('READONLY'),
  };
  if (!config.REDIS_SENTINELS) {
    const servername = isIP(host) ? undefined : host;
    return { ...common, host, port: Number(url.port || 6379), tls: tls && { ...tls, servername } };
  }
  return {
    ...common,
    name: host,
    sentinels: config.REDIS_SENTINELS.map((sentinel) => ({ ...sentinel })),
    sentinelPassword: config.REDIS_SENTINEL_PASSWORD,
    sentinelCommandTimeout: 2000,
    sentinelRetryStrategy: (attempt) => Math.min(attempt * 50, 500),
    sentinelReconnectStrategy: () => 2000,
    failoverDetector: true,
    tls,
    sentinelTLS: tls,
    enableTLSForSentinelMode: tls !== undefined,
  };
}

/**
 * Drops a connection that owes answers and sends nothing. It counts checks instead of reading the clock, as
 * ioredis's own timeouts do, so that a pause of this process is not held against Redis.
 */
export function dropWhenSilent(redis: Redis): void {
  let bytesRead = 0;
  let silence = 0;
  const timer = setInterval(() => {
    const { stream, commandQueue } = redis;
    silence = stream?.bytesRead === bytesRead && commandQueue.length > 0 ? silence + SILENCE_CHECK : 0;
    bytesRead = stream?.bytesRead;
    if (silence < SILENCE_LIMIT) return;
    silence = 0;
    stream.destroy(new Error(`Redis has not answered for ${SILENCE_LIMIT / 1000} s`));
  }, SILENCE_CHECK).unref();
  redis.once('end', () => clearInterval(timer));
}

/** Makes the commands of one piece of work share a system call, which also wakes Redis only once. */
export function shareWrites(redis: Redis): void {
  const sendCommand = redis.sendCommand.bind(redis);
  redis.sendCommand = (...parameters) => {
    const { stream } = redis;
    if (stream && !stream.writableCorked) {
      stream.cork();
      process.nextTick(() => stream.uncork());
    }
    return sendCommand(...parameters);
  };
}

export function firstConnection(redis: Redis | Cluster, where: string, log: Logger): Promise<void> {
  return new Promise((resolve, reject) => {
    let cause = '';
    const settle = (problem?: string): void => {
      clearTimeout(timer);
      redis.off('error', onError).off('ready', settle);
      if (problem === undefined) resolve();
      else reject(new UsageError(`REDIS_URL: ${problem}`));
    };
    const onError = (failure: Error & { lastNodeError?: Error }): void => {
      const error: NodeJS.ErrnoException = failure.lastNodeError ?? failure;
      // Waiting will not mend a wrong password, database or certificate.
      const isFinal = error.name === 'ReplyError' || /CERT|UNABLE_TO_VERIFY/.test(error.code ?? '');
      if (cause === '' && !isFinal) log.warn(`waiting for Redis at ${where}`);
      cause = error.message || String(error.code);
      if (isFinal) settle(`cannot use Redis at ${where}: ${cause}`);
    };
    const timer = setTimeout(
      () => settle(`cannot reach Redis at ${where}: ${cause || 'no answer'}`),
      FIRST_CONNECTION_TIMEOUT,
    );
    redis.on('error', onError).once('ready', settle);
  });
}

/** Logs once that a connection was lost, and once that it is back. */
export function logOutages(redis: Redis, log: Logger, purpose: string): void {
  let lastError: unknown;
  let down = false;
  const server = (): string | undefined =>
    redis.options.sentinels ? undefined : `${redis.options.host}:${redis.options.port}`;
  redis.on('error', (error) => {
    lastError = error;
  });
  redis.on('reconnecting', () => {
    if (!down) log.warn({ purpose, server: server(), err: lastError }, 'lost the connection to Redis');
    down = true;
  });
  redis.on('ready', () => {
    if (down) log.info({ purpose, server: server() }, 'connected to Redis again');
    down = false;
    lastError = undefined;
  });
}

/**
 * Resolves when Redis is ready, or throws a UsageError with the cause. From then on it reconnects by itself and
 * emits `ready` each time. While it is down, commands reject at once; those in flight reject within about four
 * seconds, and may or may not have run. End it with `disconnect()`.
 */
export async function connectRedis(config: RedisConfig, log: Logger, purpose = 'commands'): Promise<Redis> {
  const options = optionsFor(config, purpose);
  const redis = new Redis(options).on('error', () => {});
  dropWhenSilent(redis);
  shareWrites(redis);
  const where = options.sentinels ? `Sentinel's master ${options.name}` : `${options.host}:${options.port}`;
  await firstConnection(redis, where, log).catch((error: unknown) => {
    redis.disconnect();
    throw error;
  });
  logOutages(redis, log, purpose);
  return redis;
}

/** The fields of INFO. */
export async function redisInfo(redis: Redis): Promise<Record<string, string>> {
  const lines = (await redis.info()).matchAll(/^(\w+):(.*?)\r?$/gm);
  return Object.fromEntries([...lines].map(([, name, value]) => [name, value]));
}

/**
 * Changes when Redis restarts or fails over. Either can lose the latest writes while older keys remain, so compare
 * it after each reconnection.
 */
export async function redisIdentity(redis: Redis): Promise<string> {
  const { run_id, master_replid } = await redisInfo(redis);
  return `${run_id}/${master_replid}`;
}
