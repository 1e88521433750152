import { once } from 'node:events';
import { Cluster, Redis } from 'ioredis';
import type { Logger } from '../log.ts';
import { UsageError } from '../usage-error.ts';
import type { Commands, RedisClient } from './client.ts';
import {
  dropWhenSilent,
  firstConnection,
  logOutages,
  optionsFor,
  type RedisConfig,
  redisIdentity,
  redisInfo,
  shareWrites,
} from './connection.ts';
import { slotOf } from './keys.ts';
import { checkRights } from './rights.ts';

/** Milliseconds between readings of the slot map: normally, and while a connection is down or redirected. */
const REFRESH_INTERVAL = 5000;
const URGENT_REFRESH_INTERVAL = 250;
const CONNECT_PATIENCE = 5000;

const addressOfNode = ({ options }: Redis): string => `${options.host}:${options.port}`;
const isRedirection = (error: Error): boolean => /^(MOVED|ASK|TRYAGAIN|CLUSTERDOWN|READONLY)/.test(error.message);

/** Resolves when the connection is ready or has failed. */
async function firstAttempt(redis: Redis): Promise<void> {
  if (redis.status === 'ready') return;
  await once(redis, 'ready', { signal: AbortSignal.timeout(CONNECT_PATIENCE) }).catch(() => {});
}

function parseAddress(address: string): { host: string; port: number } {
  const colon = address.lastIndexOf(':');
  return { host: address.slice(0, colon), port: Number(address.slice(colon + 1)) };
}

/** ioredis routes and redirects the commands. This adds prompt failure, and connections that follow one slot. */
export class RedisCluster implements RedisClient {
  readonly isCluster = true;
  readonly prefix: string;
  masters = 0;
  private readonly config: RedisConfig;
  private readonly log: Logger;
  private readonly cluster: Cluster;
  private readonly nodes = new Map<string, Redis>();
  private readonly down = new Set<Redis>();
  private readonly sessions = new Map<string, number>();
  /** The callers' own connections, each with the key that it follows. */
  private readonly followers = new Map<Redis, string>();
  private readonly listeners: (() => void)[] = [];
  private readonly refresher = setInterval(() => this.refreshIfUnsure(), URGENT_REFRESH_INTERVAL).unref();
  private lastSession = 0;
  private wasRedirected = false;

  private constructor(config: RedisConfig, log: Logger, purpose: string) {
    this.config = config;
    this.prefix = config.REDIS_PREFIX;
    this.log = log;
    const { host, port, retryStrategy, enableOfflineQueue, ...redisOptions } = optionsFor(config, purpose);
    const seeds = [{ host, port }, ...(config.REDIS_CLUSTER_NODES ?? [])];
    const startupNodes = [...seeds];
    this.cluster = new Cluster(startupNodes, {
      redisOptions,
      clusterRetryStrategy: retryStrategy,
      clusterNodeRetryStrategy: retryStrategy,
      // Certificates name hosts, not their addresses.
      dnsLookup: (name, done) => done(null, name),
      slotsRefreshInterval: REFRESH_INTERVAL,
      // A command is sent again only after a redirection, which says that it did not run.
      retryDelayOnFailover: 0,
      retryDelayOnClusterDown: 0,
      // A script on several keys has to wait while their slot moves. This allows it about two seconds.
      retryDelayOnTryAgain: 50,
      maxRedirections: 80,
    });
    this.cluster.on('error', () => {});
    this.cluster.on('+node', (node: Redis) => this.watch(node, purpose));
    this.cluster.on('refresh', () => {
      // If all nodes were out of reach for a while, any that come back will do.
      startupNodes.splice(0, startupNodes.length, ...seeds, ...[...this.nodes.keys()].map(parseAddress));
      this.mapChanged();
    });
  }

  static async open(config: RedisConfig, log: Logger, purpose: string): Promise<RedisCluster> {
    const client = new RedisCluster(config, log, purpose);
    await firstConnection(client.cluster, new URL(config.REDIS_URL ?? '').host, log).catch((error: Error) => {
      client.disconnect();
      if (!error.message.includes('cluster support disabled')) throw error;
      throw new UsageError('REDIS_CLUSTER is true, but the server in REDIS_URL is not part of a Redis Cluster');
    });
    const masters = client.cluster.nodes('master');
    await Promise.all(masters.map(firstAttempt));
    // Each node has users of its own.
    const checks = masters.filter(({ status }) => status === 'ready').map((master) => checkRights(master, config));
    await Promise.all(checks).catch((error: unknown) => {
      client.disconnect();
      throw error;
    });
    return client;
  }

  for(key: string): Commands {
    this.masterOf(key);
    return this.cluster;
  }

  masterOf(key: string): Redis {
    const node = this.liveMasterOf(key);
    if (!node) throw new Error(`Redis is unreachable at ${this.addressOf(key) ?? `slot ${slotOf(key)}`}`);
    return node;
  }

  addressOf(key: string): string | undefined {
    return this.cluster.slots[slotOf(key)]?.[0];
  }

  isUp(key: string): boolean {
    return this.liveMasterOf(key)?.status === 'ready';
  }

  sessionOf(key: string): number {
    return this.sessions.get(this.addressOf(key) ?? '') ?? 0;
  }

  async connect(key: string, purpose: string): Promise<Redis> {
    const address = this.addressOf(key);
    const redis = new Redis({
      ...optionsFor(this.config, purpose),
      ...(address && parseAddress(address)),
      reconnectOnError: (error) => {
        this.wasRedirected ||= isRedirection(error);
        return false;
      },
    });
    dropWhenSilent(redis);
    logOutages(redis, this.log, purpose);
    this.followers.set(redis, key);
    redis.once('end', () => this.followers.delete(redis));
    await firstAttempt(redis);
    return redis;
  }

  async hasHandedOver(identity: string, key: string): Promise<boolean> {
    const handedOver = async (node: Redis): Promise<void> => {
      const answer = await node.exists(key).catch((error: Error) => error.message);
      // A master that was replaced becomes a replica in the same step in which it learns of that.
      const isSameMaster = (await redisIdentity(node)) === identity && (await redisInfo(node)).role === 'master';
      if (!isSameMaster || !String(answer).startsWith('MOVED')) throw new Error('not this node');
    };
    const candidates = [...this.nodes.values()].filter((node) => !this.down.has(node));
    return Promise.any(candidates.map(handedOver)).then(
      () => true,
      () => false,
    );
  }

  onChange(listener: () => void): void {
    this.listeners.push(listener);
  }

  disconnect(): void {
    clearInterval(this.refresher);
    this.listeners.length = 0;
    this.cluster.disconnect();
  }

  private liveMasterOf(key: string): Redis | undefined {
    const node = this.nodes.get(this.addressOf(key) ?? '');
    return node && this.cluster.status === 'ready' && !this.down.has(node) ? node : undefined;
  }

  private watch(node: Redis, purpose: string): void {
    const address = addressOfNode(node);
    this.nodes.set(address, node);
    this.sessions.set(address, ++this.lastSession);
    // ioredis leaves this promise unhandled, and drops a node that is importing its first slot at the next refresh.
    // That would end the process. The command that follows ASKING reports the failure.
    const asking = node.asking.bind(node);
    node.asking = () => asking().catch(() => 'OK' as const);
    dropWhenSilent(node);
    shareWrites(node);
    logOutages(node, this.log, purpose);
    node.on('close', () => {
      this.down.add(node);
      this.sessions.set(address, ++this.lastSession);
    });
    node.on('ready', () => {
      this.down.delete(node);
      for (const listener of this.listeners) listener();
    });
    node.once('end', () => {
      this.down.delete(node);
      if (this.nodes.get(address) !== node) return;
      this.nodes.delete(address);
      this.sessions.delete(address);
    });
  }

  private mapChanged(): void {
    // ioredis would connect at the first command, which is too late for senders to avoid a master that is down.
    const masters = this.cluster.nodes('master');
    for (const node of masters) if (node.status === 'wait') node.connect().catch(() => {});
    this.masters = masters.length;
    for (const [redis, key] of this.followers) {
      const address = this.addressOf(key);
      if (address === undefined || address === addressOfNode(redis)) continue;
      Object.assign(redis.options, parseAddress(address));
      if (redis.status !== 'reconnecting') redis.disconnect(true);
    }
    for (const listener of this.listeners) listener();
  }

  private refreshIfUnsure(): void {
    const masters = this.cluster.nodes('master');
    const isUnsure = this.wasRedirected || masters.some((node) => this.down.has(node));
    if (!isUnsure || this.cluster.status !== 'ready') return;
    this.wasRedirected = false;
    this.cluster.refreshSlotsCache((error) => {
      // No known node answers. They may all have new addresses, so start again from the configured names.
      if (error && this.cluster.status === 'ready') this.cluster.disconnect(true);
    });
  }
}
