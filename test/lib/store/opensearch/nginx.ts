import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Child } from '../../../../tools/servers/child.ts';
import { freePort } from '../../../support/relay.ts';
import { NODE } from './support.ts';

/** A real nginx in front of the test server. `directives` go in its `server` block. */
export async function startNginx(directives, scheme = 'http') {
  const [dir, port] = [mkdtempSync(join(tmpdir(), 'rookery-test-')), await freePort()];
  const folders = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${name};`);
  writeFileSync(
    join(dir, 'nginx.conf'),
    `daemon off; master_process off; pid nginx.pid; events {}
    http {
      log_format brief '$status $uri'; access_log access.log brief; ${folders.join(' ')}
      server {
        listen 127.0.0.1:${port} ${scheme === 'https' ? 'ssl' : ''}; ${directives}
        location / { proxy_pass ${NODE}; proxy_http_version 1.1; }
      }
    }`,
  );
  const child = new Child({
    name: 'nginx',
    file: 'nginx',
    args: ['-p', dir, '-c', 'nginx.conf', '-e', 'stderr'],
    logFile: join(dir, 'output.log'),
    async isReady() {
      const socket = connect(port, '127.0.0.1');
      await once(socket, 'connect');
      return Boolean(socket.destroy());
    },
  });
  await child.start();
  return {
    url: `${scheme}://127.0.0.1:${port}`,
    /** How many requests to this endpoint have been answered with 413. */
    refusals: (endpoint) =>
      readFileSync(join(dir, 'access.log'), 'utf8').match(new RegExp(`^413 .*${endpoint}$`, 'gm'))?.length ?? 0,
    close: () => child.stop().then(() => rmSync(dir, { recursive: true })),
  };
}
