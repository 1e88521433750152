// `npm test`: runs Vitest against a real Redis and a real OpenSearch. Further arguments go to Vitest.
import { fileURLToPath } from 'node:url';
import { runNode } from './foreground.ts';
import { HOW_TO_GET } from './servers/help.ts';
import { startOpenSearch } from './servers/opensearch.ts';
import { startRedis } from './servers/redis.ts';
import { startRedisCluster } from './servers/redis-cluster.ts';
import type { Server } from './servers/server.ts';

interface Dependency {
  name: keyof typeof HOW_TO_GET;
  variable: string;
  /** The values of TEST_TARGETS that need it. */
  targets: string[];
  start(): Promise<Pick<Server, 'name' | 'url' | 'destroy'>>;
}

const DEPENDENCIES: Dependency[] = [
  { name: 'Redis', variable: 'TEST_REDIS_URL', targets: ['cluster'], start: startRedis },
  { name: 'Redis', variable: 'TEST_REDIS_CLUSTER_URL', targets: ['redis-cluster'], start: startRedisCluster },
  {
    name: 'OpenSearch',
    variable: 'TEST_OPENSEARCH_URL',
    targets: ['cluster', 'redis-cluster'],
    start: () => startOpenSearch({ shortLived: true }),
  },
];

const servers: Pick<Server, 'destroy'>[] = [];
const env: NodeJS.ProcessEnv = {};
const missing: string[] = [];

async function provide({ name, variable, start }: Dependency): Promise<void> {
  if (process.env[variable]) return console.error(`${name}: using ${variable}`);
  try {
    const server = await start();
    servers.push(server);
    env[variable] = server.url;
    console.error(`${server.name}: started at ${server.url}`);
  } catch (error) {
    missing.push(`No ${name}: ${(error as Error).message}\n  ${HOW_TO_GET[name]}, or set ${variable}.`);
  }
}

const wanted = process.env.TEST_TARGETS?.split(',');
const needed = DEPENDENCIES.filter(({ targets }) => wanted?.some((target) => targets.includes(target)) ?? true);
if (needed.length > 0) await Promise.all(needed.map(provide));
else console.error('TEST_TARGETS leaves out the cluster, so no server is started.');

process.chdir(fileURLToPath(new URL('../..', import.meta.url)));
process.exitCode = await runNode(['node_modules/vitest/vitest.mjs', 'run', ...process.argv.slice(2)], env);
await Promise.all(servers.map((server) => server.destroy()));

if (missing.length > 0) {
  console.error(`\nSKIPPED: cluster mode, and every other test that needs a missing server.\n${missing.join('\n')}`);
  if (process.env.CI === 'true') {
    console.error('With CI=true that is a failure.');
    process.exitCode ||= 1;
  }
}
