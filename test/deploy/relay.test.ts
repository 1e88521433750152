import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { parse } from 'yaml';
import { Child } from '../../tools/servers/child.ts';
import { author, idsOf } from '../support/events.ts';
import { describeRelay, eventually, freePort, TestRelay } from '../support/relay.ts';
import { lacks, pathOf, read } from './support.ts';

const PER_IP = 4;

function env({ dir }) {
  const POLICY_FILE = join(dir, 'policy.yaml');
  writeFileSync(POLICY_FILE, '{}');
  return { POLICY_FILE, RATE_LIMITS: 'on', MAX_CONNECTIONS_PER_IP: String(PER_IP), TRUSTED_PROXIES: '127.0.0.1' };
}

async function startProgram(relay, file, args, isReady) {
  const child = new Child({ name: file, file, args, isReady, logFile: join(relay.dir, `${file}.log`) });
  onTestFinished(() => child.stop());
  await child.start();
}

/** Runs deploy/nginx.conf with only its addresses and its certificate changed. */
async function startNginx(relay) {
  const [port, key, certificate, file] = [
    await freePort(),
    ...['key', 'pem', 'conf'].map((end) => join(relay.dir, `nginx.${end}`)),
  ];
  const request =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1';
  execFileSync('openssl', [...request.split(' '), '-keyout', key, '-out', certificate], { stdio: 'ignore' });
  const site = read('deploy/nginx.conf')
    .replace('server 127.0.0.1:8000;', relay.ports.map((gateway) => `server 127.0.0.1:${gateway};`).join(' '))
    .replace('listen 443', `listen 127.0.0.1:${port}`)
    .replace('listen [::]:443 ssl;', '')
    .replace(/\S+fullchain.pem/, certificate)
    .replace(/\S+privkey.pem/, key);
  const folders = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${name};`);
  writeFileSync(
    file,
    `daemon off; master_process off; pid nginx.pid; events {} http { access_log off; ${folders.join(' ')}\n${site} }`,
  );
  const get = (path, ...flags) =>
    execFileSync(
      'curl',
      ['-s', '--noproxy', '*', '--cacert', certificate, ...flags, `https://127.0.0.1:${port}${path}`],
      { encoding: 'utf8' },
    );
  await startProgram(
    relay,
    'nginx',
    ['-p', relay.dir, '-c', file, '-e', 'stderr'],
    async () => get('/live') === 'alive\n',
  );
  const connect = (localAddress, headers) =>
    relay.connect(`wss://127.0.0.1:${port}`, { ca: readFileSync(certificate), localAddress, headers });
  return { get, connect };
}

/** Runs deploy/haproxy.cfg with addresses in place of DNS. `checks` gives each gateway's last health check. */
async function startHaproxy(relay) {
  const [port, statsPort, file] = [await freePort(), await freePort(), join(relay.dir, 'haproxy.cfg')];
  const servers = relay.ports.map((gateway) => `server g${gateway} 127.0.0.1:${gateway} check inter 1s`);
  const config = read('deploy/haproxy.cfg')
    .replace(/maxconn \d+/, 'maxconn 100')
    .replace(/^resolvers .*\n( .*\n)+/m, '')
    .replace('bind :8000', `bind 127.0.0.1:${port}`)
    .replace(/server-template .*/, servers.join('\n  '));
  writeFileSync(file, `${config}\nfrontend stats\n  bind 127.0.0.1:${statsPort}\n  stats uri /\n`);
  const stats = async () => (await fetch(`http://127.0.0.1:${statsPort}/;csv`)).text();
  await startProgram(relay, 'haproxy', ['-db', '-f', file], async () => (await stats()).includes('gateways'));
  return { url: `ws://127.0.0.1:${port}`, checks: async () => (await stats()).match(/L[47](?:OK|[A-Z]{3,4})/g) };
}

async function startPrometheus(relay) {
  const workerPorts = relay.processes.flatMap(({ output }) => /metricsPort (\d+)/.exec(output.stdout)?.[1] ?? []);
  const targets = [...relay.ports, ...workerPorts].map((port) => `127.0.0.1:${port}`);
  const config = {
    global: { scrape_interval: '1s', evaluation_interval: '1s' },
    rule_files: [pathOf('deploy/prometheus/alerts.yml')],
    scrape_configs: [{ job_name: 'rookery', static_configs: [{ targets, labels: { app: 'rookery' } }] }],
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

describeRelay('a deployed relay', { env }, (relay, target) => {
  it.skipIf(lacks('nginx', 'openssl', 'curl'))(
    'serves through nginx, which tells clients apart and hides metrics',
    async () => {
      const nginx = await startNginx(relay());
      const [reader, writer] = [await nginx.connect('127.0.0.2'), await nginx.connect('127.0.0.3')];
      const event = author().sign();
      await reader.subscribe('live', { ids: [event.id] });
      await writer.store(event);
      expect((await reader.next('EVENT', 'live'))[2]).toEqual(event);
      for (const url of [relay().httpUrl, relay().otherHttpUrl]) {
        expect(await (await fetch(`${url}/metrics`)).text()).toMatch(/^nostr_connections [12]$/m);
      }
      expect(JSON.parse(nginx.get('/', '-H', 'Accept: application/nostr+json')).supported_nips).toContain(1);
      expect(nginx.get('/metrics')).toContain('404 Not Found');

      const crowd = async () => {
        for (let count = 0; count <= PER_IP * relay().ports.length; count++) {
          await nginx.connect('127.0.0.4', { 'X-Forwarded-For': `127.0.1.${count}` });
        }
      };
      await expect(crowd()).rejects.toThrow('429');
      await nginx.connect('127.0.0.5');
    },
  );

  it.skipIf(lacks('haproxy'))("passes HAProxy's health checks, and serves through it", async () => {
    const { url, checks } = await startHaproxy(relay());
    await eventually(async () => expect(await checks()).toEqual(relay().ports.map(() => 'L7OK')));
    const [client, event] = [await relay().connect(url, { localAddress: '127.0.0.6' }), author().sign()];
    await client.store(event);
    expect(await client.query({ ids: [event.id] })).toEqual([event]);
  });

  it.skipIf(lacks('prometheus'))('has every metric of the alerts, the dashboard and the autoscalers', async () => {
    const api = await startPrometheus(relay());
    const panels = JSON.parse(read('deploy/grafana/dashboard.json')).panels.flatMap((panel) => panel.targets);
    const adapter = parse(read('k8s/prometheus-adapter.values.yaml')).rules.external[0].metricsQuery;
    const scaledOn = [...(read('k8s/validator.yaml') + read('k8s/storage.yaml')).matchAll(/queue: (\w+)/g)];
    const queries = [
      ...panels.map(({ expr }) => expr.replaceAll('$__rate_interval', '1m')),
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
      for (const query of [...queries, ...alerted])
        expect((await api('query', { query })).result, query).not.toEqual([]);
      const [{ rules }] = (await api('rules')).groups;
      expect(rules.filter(({ health }) => health !== 'ok')).toEqual([]);
      expect(rules.find(({ name }) => name === 'RookeryDown').state).toBe('inactive');
    }, 50_000);
  });

  it.skipIf(target !== 'embedded' || lacks('sqlite3'))('is restored from a backup taken while it runs', async () => {
    const [key, client] = [author(), await relay().connect()];
    const [kept, deleted] = [key.sign({ content: 'a heron in the reeds' }), key.sign()];
    const [first, second] = [1000, 2000].map((created_at) => key.sign({ kind: 0, created_at }));
    await client.store(kept, deleted, second);
    await client.store(key.sign({ kind: 5, tags: [deleted, second].map(({ id }) => ['e', id]) }));
    const DATA_DIR = join(relay().dir, 'restored');
    mkdirSync(DATA_DIR);
    execFileSync('sqlite3', [
      '-cmd',
      '.timeout 10000',
      join(relay().env.DATA_DIR, 'rookery.db'),
      `VACUUM INTO '${DATA_DIR}/rookery.db'`,
    ]);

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
});
