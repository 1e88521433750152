import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, it, onTestFinished } from 'vitest';
import { parse } from 'yaml';
import { Child } from '../../tools/servers/child.ts';
import { publicRoutes, RELAY_INFORMATION } from '../services/protocol/http.ts';
import { author, idsOf } from '../support/events.ts';
import { describeRelay, eventually, freePort, TestRelay } from '../support/relay.ts';
import { clockSteps, steppableClock } from './clock.suite.ts';
import { describeProxies } from './proxies.ts';
import { redisRights, restrictedRedis, stopRestrictedRedis } from './redis-rights.suite.ts';
import { lacks, pathOf, read } from './support.ts';

const PER_IP = 4;

async function env(relay) {
  const POLICY_FILE = join(relay.dir, 'policy.yaml');
  writeFileSync(POLICY_FILE, '{}');
  return {
    ...steppableClock(relay),
    ...(relay.target === 'cluster' && { ...(await restrictedRedis()), REDIS_CLUSTER: 'false' }),
    ...RELAY_INFORMATION,
    POLICY_FILE,
    RATE_LIMITS: 'on',
    MAX_CONNECTIONS_PER_IP: String(PER_IP),
    TRUSTED_PROXIES: '127.0.0.1',
  };
}

async function startProgram(relay, file, args, isReady) {
  const child = new Child({ name: file, file, args, isReady, logFile: join(relay.dir, `${file}.log`) });
  onTestFinished(() => child.stop());
  await child.start();
}

async function startPrometheus(relay) {
  const workerPorts = relay.processes.flatMap(({ output }) => /metricsPort (\d+)/.exec(output.stdout)?.[1] ?? []);
  const targets = [...relay.ports, ...workerPorts].map((port) => `127.0.0.1:${port}`);
  const config = {
    global: { scrape_interval: '1s', evaluation_interval: '1s' },
    rule_files: [pathOf('deploy/prometheus/alerts.yml')],
    scrape_configs: [
      { job_name: 'rookery', static_configs: [{ targets, labels: { app: 'rookery', namespace: 'rookery' } }] },
    ],
  };
  const [file, address] = [join(relay.dir, 'prometheus.json'), `127.0.0.1:${await freePort()}`];
  writeFileSync(file, JSON.stringify(config));
  const api = async (path, parameters = {}) => {
    const { error, data } = await (
      await fetch(`http://${address}/api/v1/${path}?${new URLSearchParams(parameters)}`)
    ).json();
    if (error) throw new Error(error);
    return data;
  };
  const args = [
    `--config.file=${file}`,
    `--web.listen-address=${address}`,
    `--storage.tsdb.path=${join(relay.dir, 'tsdb')}`,
  ];
  await startProgram(relay, 'prometheus', args, async () => (await fetch(`http://${address}/-/ready`)).ok);
  return api;
}

describeRelay('a deployed relay', { workers: 1, env }, (relay, target) => {
  describeProxies(relay, (proxy, name) => {
    publicRoutes(proxy);

    // Each proxy's clients have addresses of their own, since the relay remembers them.
    const from = (host, headers) =>
      relay().connect(proxy().tlsUrl ?? proxy().url, {
        ca: proxy().ca,
        localAddress: `127.0.${name.charCodeAt(0)}.${host}`,
        headers,
      });

    it('spreads clients over the gateways, and delivers between them', async () => {
      const [reader, writer, event] = [await from(2), await from(3), author().sign()];
      await reader.subscribe('live', { ids: [event.id] });
      await writer.store(event);
      expect((await reader.next('EVENT', 'live'))[2]).toEqual(event);
      for (const url of [relay().httpUrl, relay().otherHttpUrl]) {
        await eventually(async () =>
          expect(await (await fetch(`${url}/metrics`)).text()).toMatch(/^nostr_connections [12]$/m),
        );
      }
    });

    it('tells clients apart, whatever address they claim', async () => {
      const crowd = async () => {
        for (let count = 0; count <= PER_IP * relay().ports.length; count++) {
          await from(4, { 'X-Forwarded-For': `127.0.1.${count}` });
        }
      };
      await expect(crowd()).rejects.toThrow('429');
      await from(5);
    });

    if (name === 'haproxy') {
      it('passes the health checks', () =>
        eventually(async () => expect(await proxy().checks()).toEqual(relay().ports.map(() => 'L7OK'))));
    } else {
      it('hides the metrics', async () => expect((await fetch(`${proxy().httpUrl}/metrics`)).status).toBe(404));
    }
  });

  clockSteps(relay, target);

  it.skipIf(lacks('prometheus'))('has every metric of the alerts, the dashboard and the autoscalers', async () => {
    const api = await startPrometheus(relay());
    const panels = JSON.parse(read('deploy/grafana/dashboard.json')).panels.flatMap((panel) => panel.targets);
    const adapter = parse(read('k8s/prometheus-adapter.values.yaml')).rules.external[0].metricsQuery;
    const scaledOn = [...read('k8s/hpa.yaml').matchAll(/queue: (\w+)/g)];
    const queries = [
      ...panels.map(({ expr }) => expr.replaceAll('$__rate_interval', '1m')),
      ...read('k8s/keda.yaml').match(/(?<=query: ).+/g),
      ...scaledOn.map(([, queue]) => adapter.replace('<<.LabelMatchers>>', `queue="${queue}"`)),
    ];
    // `rookery start` counts restarts, and a role that runs alone reports when it started.
    const absent = target === 'embedded' ? 'nostr_process_start_time_seconds' : 'nostr_worker_restarts_total';
    const alerted = read('deploy/prometheus/alerts.yml')
      .match(/nostr_\w+/g)
      .filter((name) => name !== absent);
    const client = await relay().connect();
    const key = author();
    await eventually(async () => {
      await client.store(key.sign());
      await client.query({ limit: 1 });
      for (const query of [...queries, ...alerted, 'nostr_store_bytes > 0', 'nostr_disk_free_bytes > 0'])
        expect((await api('query', { query })).result, query).not.toEqual([]);
      const [{ rules }] = (await api('rules')).groups;
      expect(rules.filter(({ health }) => health !== 'ok')).toEqual([]);
      expect(rules.find(({ name }) => name === 'RookeryDown').state).toBe('inactive');
    }, 50_000);
  });

  it.skipIf(target !== 'embedded' || lacks('sqlite3'))('is restored from a backup taken while it runs', async () => {
    const [key, client] = [author(), await relay().connect()];
    const [kept, deleted] = [key.sign({ content: 'a heron in the reeds' }), key.sign({ content: 'xylotomous' })];
    const [first, second] = [1000, 2000].map((created_at) => key.sign({ kind: 0, created_at }));
    await client.store(kept, deleted, second);
    await eventually(async () => expect(await client.query({ search: 'xylotomous' })).toEqual([deleted]));
    await client.store(key.sign({ kind: 5, tags: [deleted, second].map(({ id }) => ['e', id]) }));
    expect(await relay().run(['erase'])).toMatchObject({ code: 0, stderr: expect.stringMatching(/^Erased/) });
    const DATA_DIR = join(relay().dir, 'restored');
    mkdirSync(DATA_DIR);
    execFileSync('sqlite3', [
      '-cmd',
      '.timeout 10000',
      join(relay().env.DATA_DIR, 'rookery.db'),
      `VACUUM INTO '${DATA_DIR}/rookery.db'`,
    ]);

    expect(readFileSync(join(DATA_DIR, 'rookery.db')).includes('lotomous')).toBe(false);

    const restored = await TestRelay.start('embedded', { DATA_DIR });
    onTestFinished(() => restored.destroy());
    const reader = await restored.connect();
    expect(await reader.query({ kinds: [1], authors: [key.pubkey] })).toEqual([kept]);
    for (const event of [deleted, first]) expect((await reader.publish(event))[0]).toBe(false);
    await eventually(async () => expect(idsOf(await reader.query({ search: 'heron' }))).toEqual([kept.id]));
    const keyOf = async ({ httpUrl }) =>
      (await (await fetch(httpUrl, { headers: { Accept: 'application/nostr+json' } })).json()).self;
    expect(await keyOf(restored)).toMatch(/^[0-9a-f]{64}$/);
    expect(await keyOf(restored)).toBe(await keyOf(relay()));
  });

  it.skipIf(target !== 'embedded' || process.platform !== 'linux')(
    'erases what has vanished, as it runs and when it stops',
    async () => {
      const own = await TestRelay.start('embedded', { ERASE_WITHIN: '2' });
      onTestFinished(() => own.destroy());
      const [client, file] = [await own.connect(), join(own.env.DATA_DIR, 'rookery.db')];
      const isOnDisk = (word) =>
        [file, `${file}-wal`].some((path) => existsSync(path) && readFileSync(path).includes(word));
      const publishAndVanish = async (content) => {
        const key = author();
        await client.store(key.sign({ content }));
        await eventually(async () => expect(await client.query({ search: content })).toHaveLength(1));
        await client.store(key.sign({ kind: 62, tags: [['relay', 'ALL_RELAYS']] }));
      };
      await publishAndVanish('xylotomous');
      await eventually(() => expect(isOnDisk('lotomous')).toBe(false));
      // Had the relay lost its locks, a command would take itself for the last user, and delete the log.
      await own.run(['export']);
      expect(existsSync(`${file}-wal`)).toBe(true);
      await publishAndVanish('zygodactyl');
      expect(await own.stop('SIGTERM')).toEqual([0]);
      expect(isOnDisk('godactyl')).toBe(false);
    },
  );

  if (target === 'cluster') redisRights(relay);
});

afterAll(stopRestrictedRedis);
