// The Redis bus on servers of its own, which are secured, cut off, restarted, filled and failed over.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { connectRedis } from '../../../lib/redis/connection.ts';
import { freePort } from '../../../tools/servers/ports.ts';
import { TcpProxy } from '../../../tools/servers/proxy.ts';
import { startRedis, startSentinel } from '../../../tools/servers/redis.ts';
import { eventually } from '../../support/relay.ts';
import { canStartRedis, configFor, entry, joinRedis, log, messages, range, record, watch } from './support.ts';

async function own(starting) {
  const server = await starting;
  onTestFinished(() => server.destroy());
  return server;
}

async function admin(url) {
  const redis = await connectRedis(configFor(url), log);
  onTestFinished(() => redis.disconnect());
  return redis;
}

/** A gateway that reaches Redis through a proxy, and a worker that reaches it directly. */
async function proxied(limits) {
  const server = await own(startRedis());
  const proxy = await TcpProxy.start(server.port);
  onTestFinished(() => proxy.close());
  const config = configFor(server.url);
  const gateway = await joinRedis({ ...config, REDIS_URL: `redis://127.0.0.1:${proxy.port}` }, limits);
  return { proxy, gateway, worker: await joinRedis(config, limits), seen: await watch(gateway) };
}

/** Waits until a request goes through every part of the bus. */
async function serve(gateway, worker, seen) {
  await record(worker, {}, async (batch) => {
    await worker.append(entry('served'));
    await worker.reply(gateway.address, [{ ref: batch[0].ref, type: 'value' }]);
  });
  let ref = 0;
  return async (patience = 30_000) => {
    ref++;
    await eventually(async () => {
      await gateway.send('events', messages(gateway, [ref]));
      expect(seen.replies).toContainEqual({ ref, type: 'value' });
      expect(seen.events.at(-1)).toBe('served');
    }, patience);
  };
}

async function expectToWork(config) {
  const bus = await joinRedis(config);
  await (await serve(bus, bus, await watch(bus)))();
  return bus;
}

describe('settings', () => {
  test.each([
    ['REDIS_URL', 'redis://:secret@host/one'],
    ['REDIS_URL', 'redis://:100%secret@host'],
    ['REDIS_URL', 'redis://host?password=secret'],
    ['REDIS_PREFIX', '{a}'],
    ['REDIS_SENTINELS', 'a:26379,b'],
  ])('%s=%s is refused', (name, value) => {
    expect(() => configFor('redis://host', { [name]: value })).toThrow(new RegExp(`^${name}: expected (?!.*secret)`));
  });
});

describe.skipIf(!canStartRedis)('Redis bus on its own server', () => {
  test('password and database', async () => {
    const { port } = await own(startRedis({ config: ['requirepass p@ss/word'] }));
    const url = (password, database) => `redis://:${encodeURIComponent(password)}@127.0.0.1:${port}/${database}`;
    const config = configFor(url('p@ss/word', 3));
    const bus = await expectToWork(config);
    expect(await (await admin(url('p@ss/word', 0))).info('keyspace')).toMatch(/^# Keyspace\s+db3:\S+\s*$/);

    const heard = [];
    await bus.subscribe('topic', (payload) => heard.push(payload));
    await (await joinRedis({ ...config, REDIS_URL: url('p@ss/word', 4) })).publish('topic', 'another database');
    await bus.publish('topic', 'mine');
    await eventually(() => expect(heard).toEqual(['mine']));

    await expect(joinRedis(configFor(url('hunter2', 0)))).rejects.toThrow(/^REDIS_URL: (?!.*hunter2).*WRONGPASS/);
    await expect(joinRedis(configFor(`redis://127.0.0.1:${port}`))).rejects.toThrow(/NOAUTH/);
    await expect(joinRedis(configFor(url('p@ss/word', 99)))).rejects.toThrow(/DB index is out of range/);
  });

  test.skipIf(spawnSync('openssl', ['version']).status !== 0)('TLS, with the certificate checked', async () => {
    const dir = mkdtempSync(join(tmpdir(), 'rookery-tls-'));
    onTestFinished(() => rmSync(dir, { recursive: true }));
    const [key, cert, port] = [join(dir, 'key.pem'), join(dir, 'cert.pem'), await freePort()];
    const request = 'req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1'.split(' ');
    execFileSync('openssl', [...request, '-keyout', key, '-out', cert], { stdio: 'ignore' });
    const config = [`tls-port ${port}`, `tls-cert-file ${cert}`, `tls-key-file ${key}`, 'tls-auth-clients no'];
    await own(startRedis({ config }));
    await expectToWork(configFor(`rediss://127.0.0.1:${port}`, { REDIS_CA_FILE: cert }));
    await expect(joinRedis(configFor(`rediss://127.0.0.1:${port}`))).rejects.toThrow(/self-signed certificate/);
  });

  test('warns if Redis writes to its disk, as far as the rights let it see', async () => {
    const server = await own(startRedis());
    const redis = await admin(server.url);
    const warn = vi.spyOn(log, 'warn');
    const warns = async () => {
      warn.mockClear();
      await joinRedis(configFor(server.url.replace('//', '//relay:secret@')));
      return warn.mock.calls.some(([text]) => /to its disk/.test(text));
    };
    await redis.acl('SETUSER', 'relay', 'on', '>secret', '~*', '&*', '+@all');
    expect(await warns()).toBe(false);
    await redis.config('SET', 'save', '3600 1');
    expect(await warns()).toBe(true);
    await redis.acl('SETUSER', 'relay', '-config');
    expect(await warns()).toBe(false);
    await redis.config('SET', 'appendonly', 'yes');
    expect(await warns()).toBe(true);
    await redis.config('SET', 'appendonly', 'no');
    await redis.save();
    expect(await warns()).toBe(true);
  });

  test('every command is valid on Redis Cluster', async () => {
    const server = await own(startRedis({ config: ['cluster-enabled yes', `cluster-port ${await freePort()}`] }));
    const redis = await admin(server.url);
    await redis.call('CLUSTER', 'ADDSLOTSRANGE', 0, 16383);
    await eventually(async () => expect(await redis.cluster('INFO')).toContain('cluster_state:ok'));
    const bus = await expectToWork(configFor(server.url));
    await Promise.all([bus.status(), bus.claim('key', 'owner', 1000), bus.close()]);
    expect(await redis.info('errorstats')).not.toContain('CROSSSLOT');
  });

  test('a short cut fails calls at once and leaves no gap', async () => {
    const { proxy, gateway, worker, seen } = await proxied({ outage: 60_000 });
    proxy.refuse();
    await expect(gateway.send('events', messages(gateway, [1]))).rejects.toThrow();
    await expect(gateway.status()).rejects.toThrow(/unreachable/);
    await worker.append(entry('meanwhile'));
    await worker.reply(gateway.address, [{ ref: 1, type: 'value' }]);
    proxy.restore();
    await eventually(() => expect(seen).toMatchObject({ events: ['meanwhile'], replies: [{ ref: 1 }], gaps: [] }));
  });

  test('a follower that the log has left behind sees a gap', async () => {
    const { proxy, worker, seen } = await proxied({ outage: 60_000, logEntries: 3 });
    proxy.refuse();
    for (const index of range(4)) await worker.append(entry(String(index)));
    proxy.restore();
    await eventually(() => expect(seen.gaps).toEqual([expect.stringContaining('trimmed')]));
    await worker.append(entry('after'));
    await eventually(() => expect(seen.events).toEqual(['after']));
  });

  test('silence fails calls, is a gap while it lasts, and is recovered from', async () => {
    const { proxy, gateway, worker, seen } = await proxied({ outage: 100 });
    const request = await serve(gateway, worker, seen);
    const heard = [];
    await gateway.subscribe('topic', (payload) => heard.push(payload));
    proxy.silence();
    await expect(gateway.status()).rejects.toThrow(/does not answer/);
    await expect(gateway.send('events', messages(gateway, [0]))).rejects.toThrow();
    await eventually(() => expect(seen.gaps).toEqual(['Redis is unreachable']));
    proxy.refuse();
    proxy.restore();
    await request();
    await eventually(async () => {
      await worker.publish('topic', 1);
      expect(heard).toContain(1);
    });
  });

  test('out of memory refuses new work and finishes the old', async () => {
    const server = await own(startRedis());
    const bus = await joinRedis(configFor(server.url));
    const seen = await watch(bus);
    await bus.send('events', messages(bus, [-1]));
    const redis = await admin(server.url);
    await redis.config('SET', 'maxmemory', 1);
    await expect(bus.send('events', messages(bus, [-2]))).rejects.toThrow(/OOM/);
    await expect(bus.status()).rejects.toThrow(/OOM/);
    const request = await serve(bus, bus, seen);
    await eventually(() => expect(seen.replies).toEqual([{ ref: -1, type: 'value' }]));
    await redis.config('SET', 'maxmemory', 0);
    await request();
    expect(seen.gaps).toEqual([]);
  });

  test('a restart from a snapshot is a gap, though the log looks whole', async () => {
    const server = await own(startRedis());
    const config = configFor(server.url);
    const [gateway, worker] = [await joinRedis(config), await joinRedis(config)];
    const seen = await watch(gateway);
    const request = await serve(gateway, worker, seen);
    await worker.append(entry('saved'));
    await (await admin(server.url)).save();
    await server.stop('SIGKILL');
    await server.start();
    await eventually(() => expect(seen.gaps).toContain('Redis restarted or failed over'));
    await request();
  });

  test('a failover by Sentinel is a gap, and a writer admits that its appends may be lost', {
    timeout: 120_000,
  }, async () => {
    const master = await own(startRedis());
    const replica = await own(startRedis({ config: [`replicaof 127.0.0.1 ${master.port}`] }));
    const redis = await admin(replica.url);
    await eventually(async () => expect(await redis.info('replication')).toContain('master_link_status:up'));
    const sentinel = await own(startSentinel('Relay', master.port, { config: ['requirepass watch'] }));
    const config = configFor('redis://Relay', {
      REDIS_SENTINELS: `127.0.0.1:${sentinel.port}`,
      REDIS_SENTINEL_PASSWORD: 'watch',
    });
    const [gateway, worker] = [await joinRedis(config), await joinRedis(config)];
    const seen = await watch(gateway);
    const request = await serve(gateway, worker, seen);
    await request();
    await eventually(() => expect(sentinel.output).toContain('+slave'));
    await master.stop('SIGKILL');
    // A Sentinel that has been stalled does nothing for 30 s.
    await request(90_000);
    expect(seen.gaps).not.toEqual([]);
    const logged = await redis.xrange(`{${config.REDIS_PREFIX}}:bus:log`, '-', '+');
    expect(JSON.stringify(logged)).toContain('incomplete');
  });
});
