// Runs the proxies' files in deploy/ with only their addresses and certificates changed.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe } from 'vitest';
import { Child } from '../../tools/servers/child.ts';
import { freePort } from '../support/relay.ts';
import { lacks, read } from './support.ts';

async function start(name, folder, port, args, env = undefined) {
  const httpUrl = `http://127.0.0.1:${port}`;
  const isReady = async () => (await fetch(`${httpUrl}/live`)).ok;
  const child = new Child({ name, file: name, args, env, isReady, logFile: join(folder, 'log') });
  await child.start();
  return { httpUrl, url: `ws://127.0.0.1:${port}`, stop: () => child.stop() };
}

async function prepare(relay) {
  const folder = mkdtempSync(join(relay.dir, 'proxy-'));
  return { folder, file: join(folder, 'config'), port: await freePort() };
}

/** It serves plain HTTP at `httpUrl`. It also serves `tlsUrl`, with the certificate `ca`. */
export async function startNginx(relay) {
  const { folder, file, port } = await prepare(relay);
  const [key, certificate, tlsPort] = [join(folder, 'key'), join(folder, 'pem'), await freePort()];
  const request =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1';
  execFileSync('openssl', [...request.split(' '), '-keyout', key, '-out', certificate], { stdio: 'ignore' });
  const site = read('deploy/nginx.conf')
    .replace('server 127.0.0.1:8000;', relay.ports.map((gateway) => `server 127.0.0.1:${gateway};`).join(' '))
    .replace('listen 443', `listen 127.0.0.1:${tlsPort}`)
    .replace('listen [::]:443 ssl;', `listen 127.0.0.1:${port};`)
    .replace(/\S+fullchain.pem/, certificate)
    .replace(/\S+privkey.pem/, key);
  const folders = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${name};`);
  writeFileSync(
    file,
    `daemon off; master_process off; pid nginx.pid; events {} http { access_log off; ${folders.join(' ')}\n${site} }`,
  );
  const proxy = await start('nginx', folder, port, ['-p', folder, '-c', file, '-e', 'stderr']);
  return { ...proxy, tlsUrl: `wss://127.0.0.1:${tlsPort}`, ca: readFileSync(certificate) };
}

/** `checks` gives each gateway's last health check. */
export async function startHaproxy(relay) {
  const [{ folder, file, port }, statsPort] = [await prepare(relay), await freePort()];
  const servers = relay.ports.map((gateway) => `server g${gateway} 127.0.0.1:${gateway} check inter 1s`);
  const config = read('deploy/haproxy.cfg')
    .replace(/maxconn \d+/, 'maxconn 100')
    .replace(/^resolvers .*\n( .*\n)+/m, '')
    .replace('bind :8000', `bind 127.0.0.1:${port}`)
    .replace(/server-template .*/, servers.join('\n  '));
  writeFileSync(file, `${config}\nfrontend stats\n  bind 127.0.0.1:${statsPort}\n  stats uri /\n`);
  const stats = async () => (await fetch(`http://127.0.0.1:${statsPort}/;csv`)).text();
  const proxy = await start('haproxy', folder, port, ['-db', '-f', file]);
  return { ...proxy, checks: async () => (await stats()).match(/L[47](?:OK|[A-Z]{3,4})/g) };
}

export async function startCaddy(relay) {
  const { folder, file, port } = await prepare(relay);
  const site = read('deploy/Caddyfile')
    .replace('relay.example.com {', `http://127.0.0.1:${port} {\n\tbind 127.0.0.1`)
    .replace('127.0.0.1:8000', relay.ports.map((gateway) => `127.0.0.1:${gateway}`).join(' '));
  writeFileSync(file, `{\n\tadmin off\n\tauto_https off\n\tgrace_period 1ms\n}\n${site}`);
  const env = { PATH: process.env.PATH, HOME: folder };
  return start('caddy', folder, port, ['run', '--adapter', 'caddyfile', '--config', file], env);
}

const STARTERS = { haproxy: startHaproxy, nginx: startNginx, caddy: startCaddy };

/** Runs a suite behind each proxy. It gets a function that returns the relay, with the proxy's addresses as its own. */
export function describeProxies(relay, suite) {
  for (const [name, startProxy] of Object.entries(STARTERS)) {
    describe.skipIf(lacks(name, 'openssl'))(`behind ${name}`, () => {
      let proxy = null;
      beforeAll(async () => {
        proxy = await startProxy(relay());
      });
      afterAll(() => proxy?.stop());
      suite(() => ({ ...proxy, connect: (url = proxy.url, options) => relay().connect(url, options) }), name);
    });
  }
}
