import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { TestClient } from '../support/client.ts';
import { author, idsOf } from '../support/events.ts';
import {
  clusterEnvironment,
  describeRelay,
  dropCluster,
  eventually,
  freePort,
  isAvailable,
  runRookery,
  spawnRookery,
} from '../support/relay.ts';

function scratchFolder() {
  const dir = mkdtempSync(join(tmpdir(), 'rookery-test-'));
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

async function start(env, cwd = scratchFolder()) {
  const child = spawnRookery(['start'], { HOST: '127.0.0.1', PORT: '0', ...env }, cwd);
  onTestFinished(() => child.kill('SIGKILL') && child.exited);
  await eventually(() => expect(child.output.stdout, child.output.stderr).toContain('ready'), 60_000);
  const url = /ws:\/\/\S+/.exec(child.output.stdout)[0];
  return { child, url, httpUrl: url.replace('ws', 'http'), cwd };
}

describe('the command', () => {
  test('has --help and --version', async () => {
    const { stdout } = await runRookery(['--help']);
    for (const name of ['start', 'gateway', 'validator', 'storage', 'migrate'])
      expect(stdout).toMatch(new RegExp(`^  ${name}\\b`, 'm'));
    const { version } = JSON.parse(readFileSync('package.json', 'utf8'));
    expect(await runRookery(['--version'])).toMatchObject({ code: 0, stdout: `${version}\n` });
  });

  test.each([
    [['start'], { PORT: 'eighty' }, 'PORT: expected an integer from 0 to 65535, got "eighty"'],
    [['start'], { REDIS_URL: 'redis://127.0.0.1:1' }, 'REDIS_URL is set but OPENSEARCH_URL is not'],
    [['gateway'], {}, 'Set REDIS_URL and OPENSEARCH_URL'],
    [['launch'], {}, "unknown command 'launch'"],
  ])('%j with %j fails and says why', async (args, env, message) => {
    const { code, stderr } = await runRookery(args, env, { cwd: scratchFolder() });
    expect(stderr).toContain(message);
    expect(stderr).not.toContain('    at ');
    expect(code).toBe(1);
  });

  test('prints no secret when its servers are unreachable', async () => {
    const address = `127.0.0.1:${await freePort()}`;
    const env = {
      HOST: '127.0.0.1',
      PORT: '0',
      LOG_LEVEL: 'trace',
      REDIS_URL: `redis://:hunter2@${address}`,
      OPENSEARCH_URL: `http://admin:hunter2@${address}`,
    };
    for (const { code, stdout, stderr } of await Promise.all([
      runRookery(['migrate'], env),
      runRookery(['gateway'], env),
    ])) {
      expect(stderr).toMatch(/redis|opensearch/i);
      expect(stdout + stderr).not.toContain('hunter2');
      expect(code).toBe(1);
    }
  });
});

describe.skipIf(!isAvailable('embedded'))('rookery start, embedded', () => {
  test("the first NIP-11 answer of a new relay has the relay's key", async () => {
    const port = await freePort();
    const child = spawnRookery(['start'], { HOST: '127.0.0.1', PORT: String(port) }, scratchFolder());
    onTestFinished(() => child.kill('SIGKILL') && child.exited);
    const ask = () => fetch(`http://127.0.0.1:${port}`, { headers: { accept: 'application/nostr+json' } });
    let response = null;
    while (!response?.ok && child.exitCode === null) response = await ask().catch(() => sleep(5));
    expect((await response.json()).self).toMatch(/^[0-9a-f]{64}$/);
  });

  test('reads .env, says what runs, and refuses a second relay on its folder or port', async () => {
    const cwd = scratchFolder();
    writeFileSync(
      join(cwd, '.env'),
      '\ufeffRELAY_NAME="From the file"\r\nDATA_DIR=here\r\nPORT=1\r\nVERIFIER=wasm\r\n',
    );
    const { child, url, httpUrl } = await start({}, cwd);
    expect(child.output.stdout).toMatch(/mode +embedded[\s\S]*data +\S+here\n[\s\S]*verifier +wasm/);
    const information = await fetch(httpUrl, { headers: { accept: 'application/nostr+json' } });
    expect((await information.json()).name).toBe('From the file');
    await (await TestClient.connect(url)).store(author().sign());

    const sameFolder = await runRookery(['start'], { HOST: '127.0.0.1', PORT: '0' }, { cwd });
    expect(sameFolder).toMatchObject({ code: 1, stderr: expect.stringContaining('another Rookery process is using') });
    const samePort = await runRookery(
      ['start'],
      { HOST: '127.0.0.1', PORT: new URL(url).port },
      { cwd: scratchFolder() },
    );
    expect(samePort).toMatchObject({ code: 1, stderr: expect.stringMatching(/^PORT: port \d+ is in use/) });
  });

  test('METRICS_PORT takes /metrics off the public port', async () => {
    const port = await freePort();
    const { httpUrl } = await start({ METRICS_PORT: String(port), NUM_GATEWAYS: '2' });
    expect((await fetch(`${httpUrl}/metrics`)).status).toBe(404);
    expect(await (await fetch(`http://127.0.0.1:${port}/metrics`)).text()).toContain('nostr_ready 1');
  });
});

describe.skipIf(!isAvailable('cluster'))('rookery start, cluster', () => {
  test('restarts dead workers, reports all in one scrape, and drains', async () => {
    const env = clusterEnvironment();
    onTestFinished(() => dropCluster(env));
    const { child, url, httpUrl } = await start({
      ...env,
      NUM_GATEWAYS: '1',
      NUM_RELAY_WORKERS: '1',
      NUM_STORAGE_WORKERS: '1',
    });
    const workers = () =>
      execFileSync('pgrep', ['-P', String(child.pid)], { encoding: 'utf8' })
        .trim()
        .split('\n')
        .map(Number);
    const killed = workers();
    expect(killed).toHaveLength(3);
    for (const pid of killed) process.kill(pid, 'SIGKILL');
    await eventually(() => expect(workers().filter((pid) => !killed.includes(pid))).toHaveLength(3));
    await eventually(async () => expect((await fetch(`${httpUrl}/health`)).status).toBe(200), 45_000);

    const client = await TestClient.connect(url);
    await client.store(author().sign());
    const metrics = await (await fetch(`${httpUrl}/metrics`)).text();
    expect(metrics).toContain('nostr_events_total{outcome="stored",kind="1"} 1');
    expect(metrics).toContain('nostr_worker_restarts_total{role="storage"} 1');
    child.kill('SIGTERM');
    expect([await client.closed, await child.exited]).toEqual([1001, 0]);
  }, 120_000);
});

describeRelay('stopping', { targets: ['embedded', 'embedded-ws', 'cluster'] }, (relay, target) => {
  test('kill -9 in mid-stream loses nothing that was acknowledged', async () => {
    const key = author();
    const deleted = key.sign();
    const writer = await relay().connect();
    await writer.store(deleted);
    await writer.store(key.sign({ kind: 5, tags: [['e', deleted.id]] }));
    const events = Array.from({ length: 1000 }, () => key.sign());
    for (const event of events) writer.send('EVENT', event);
    await writer.next('OK', events[200].id);
    await relay().crashAndRestart();

    const acknowledged = [events[200].id, ...writer.inbox.filter(([, , accepted]) => accepted).map(([, id]) => id)];
    const reader = await relay().connect(relay().otherUrl);
    expect(idsOf(await reader.query({ ids: [deleted.id, ...acknowledged], limit: 5000 })).sort()).toEqual(
      acknowledged.sort(),
    );
    expect((await reader.publish(deleted))[0]).toBe(false);
  });

  test('SIGTERM answers what is in flight, closes with 1001 and exits 0', async () => {
    const writer = await relay().connect();
    const key = author();
    const events = Array.from({ length: 500 }, () => key.sign());
    for (const event of events) writer.send('EVENT', event);
    // Frames are read in order, so this answer shows that the gateway has them all.
    writer.send('PING');
    await writer.next('NOTICE');
    const gateways = relay().processes.filter(({ role }) => target !== 'cluster' || role === 'gateway');
    for (const child of gateways) child.kill('SIGTERM');
    expect(await writer.closed).toBe(1001);
    expect(writer.inbox.filter(([verb, , accepted]) => verb === 'OK' && accepted)).toHaveLength(500);
    await Promise.all(gateways.map((child) => child.exited));
    expect(await relay().stop('SIGTERM'), relay().logs).toEqual(relay().processes.map(() => 0));
  });
});
