// `npm run cluster`: the relay in cluster mode on a Redis and an OpenSearch of its own, with the data kept.
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { loadEnvironment } from '../lib/config/config.ts';
import { runNode } from './foreground.ts';
import { HOW_TO_GET } from './servers/help.ts';
import { startOpenSearch } from './servers/opensearch.ts';
import { startRedis } from './servers/redis.ts';
import type { Server } from './servers/server.ts';

const dir = resolve(loadEnvironment().DATA_DIR || 'data', 'cluster');
const servers: Server[] = [];

async function provide(name: keyof typeof HOW_TO_GET, starting: Promise<Server>): Promise<string | undefined> {
  try {
    const server = await starting;
    servers.push(server);
    console.log(`${server.name} is at ${server.url}, with its files in ${server.folder.path}`);
    return server.url;
  } catch (error) {
    const { message } = error as Error;
    if (message.includes('failed to obtain node lock')) console.error(`Another OpenSearch is using ${dir}.`);
    else console.error(`Cannot start ${name}: ${message}\n${HOW_TO_GET[name]}.`);
    return undefined;
  }
}

// OpenSearch goes first, since it locks its folder against a second run.
console.log('Starting OpenSearch and Redis.');
const OPENSEARCH_URL = await provide('OpenSearch', startOpenSearch({ dir: join(dir, 'opensearch') }));
const REDIS_URL = OPENSEARCH_URL && (await provide('Redis', startRedis({ dir: join(dir, 'redis') })));
if (REDIS_URL) {
  const variables = `REDIS_URL=${REDIS_URL} OPENSEARCH_URL=${OPENSEARCH_URL}`;
  console.log(`Other commands need these addresses, as in: ${variables} npm run trends`);
}

// What .env says of other servers must not apply to these.
const cleared = 'REDIS_SENTINELS REDIS_CA_FILE OPENSEARCH_USERNAME OPENSEARCH_PASSWORD OPENSEARCH_CA_FILE'.split(' ');
const env = { ...Object.fromEntries(cleared.map((name) => [name, ''])), REDIS_URL, OPENSEARCH_URL };
const command = fileURLToPath(new URL('../scripts/rookery.js', import.meta.url));
process.exitCode = REDIS_URL ? await runNode([command, 'start', ...process.argv.slice(2)], env) : 1;
await Promise.all(servers.map((server) => server.destroy()));
