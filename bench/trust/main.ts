// `npm run bench:trust`: how long a relay takes to rank a large follow graph, and how long a client waits meanwhile.
import { mkdirSync, readFileSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { Command, InvalidArgumentError, Option } from 'commander';
import type { RankSummary } from '../../features/ranking/trust/rank-thread.ts';
import { parseConfig } from '../../scripts/config.ts';
import { Caller } from '../load/caller.ts';
import { type Socket, withSockets } from '../load/socket.ts';
import type { Relay } from '../relays/relay.ts';
import { Cluster, cluster, embedded, ONE_REDIS } from '../relays/rookery.ts';
import { memoryBytes, settle } from '../relays/usage.ts';
import { percentile } from '../report.ts';
import { standBy } from '../scenarios/bystander.ts';
import { type GraphSize, keyOf, storeLists } from './follow-lists.ts';

const ROOTS = 5;
const MAX_RANKING_SECONDS = 1800;

function count(text: string): number {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('Expected a whole number above 0.');
  return Number(text);
}

const program = new Command('bench:trust')
  .requiredOption('--keep <folder>', 'keeps the store, so that a later run need not fill it again')
  .addOption(new Option('--mode <mode>').choices(['embedded', 'cluster']).default('embedded'))
  .option('--keys <count>', 'keys, each with a follow list', count, 1_000_000)
  .option('--follows-per-key <count>', 'the length of each list', count, 50)
  .option('--seconds <count>', 'how long the client is timed before and after the ranking', count, 15)
  .parse();
const { keep, mode, seconds, ...size } = program.opts<GraphSize & { keep: string; mode: string; seconds: number }>();
if (size.keys <= 2 * size.followsPerKey + ROOTS)
  program.error('There must be over twice as many keys as follows a key.');
const folder = resolve(keep, `${mode}-${size.keys}x${size.followsPerKey}`);
const isCluster = mode === 'cluster';
const rankingLog = join(folder, isCluster ? 'storage.log' : 'start.log');

async function withRelay(env: Record<string, string>, use: (relay: Relay) => Promise<void>): Promise<void> {
  const options = { env, nodeArgs: [], opensearchHeap: '2g' };
  const relay = await (isCluster ? cluster(mode, ONE_REDIS, options) : embedded(options)).create(folder);
  rmSync(rankingLog, { force: true });
  try {
    await relay.start();
    await use(relay);
  } finally {
    await relay.stop();
  }
}

function fill(env: NodeJS.ProcessEnv): Promise<void> {
  return storeLists(parseConfig(env), size, (lists) => console.error(`${lists} follow lists are stored`));
}

function lastRanking(): RankSummary | undefined {
  const line = /^.*"ranked the keys".*\n/m.exec(readFileSync(rankingLog, 'utf8'))?.[0];
  return line === undefined ? undefined : JSON.parse(line);
}

function judge(_: string, fault: string | undefined): void {
  if (fault) throw new Error(fault);
}

async function timeClient(relay: Relay, phase: string, most: number, isOver = (): boolean => false): Promise<void> {
  const end = performance.now() + most * 1000;
  const waits = await withSockets(relay.url, 1, ([socket]) =>
    standBy(
      { judge },
      phase,
      new Caller(socket as Socket),
      (round) => round === 1 || (performance.now() < end && !isOver()),
    ),
  );
  const times = [50, 99, 100].map((percent) => `p${percent} ${percentile(waits, percent).toFixed(1)} ms`);
  const peak = memoryBytes(relay, 'VmHWM')[isCluster ? 'storage' : 'relay'] ?? Number.NaN;
  console.log(`${phase}: ${waits.length} answers, ${times.join(', ')}; peak so far ${Math.round(peak / 1e6)} MB`);
}

mkdirSync(folder, { recursive: true });
if (!isCluster) await fill({ DATA_DIR: join(folder, 'data') });
// This root has no list, so the relay has nothing to rank, and drops the ranks of an earlier run.
await withRelay({ TRUST_ROOTS: keyOf(-1) }, async (relay) => {
  if (relay instanceof Cluster) await fill(relay.env);
  await settle(relay);
  await timeClient(relay, 'at rest', seconds);
});
await withRelay({ TRUST_ROOTS: Array.from({ length: ROOTS }, (_, key) => keyOf(key)).join() }, async (relay) => {
  await timeClient(relay, 'during the ranking', MAX_RANKING_SECONDS, () => lastRanking() !== undefined);
  const { keys, follows, trusted, milliseconds = Number.NaN } = lastRanking() ?? {};
  if (keys !== size.keys || follows !== size.keys * size.followsPerKey) {
    throw new Error(`the relay ranked ${keys ?? 'no'} keys and ${follows ?? 'no'} follows. See ${rankingLog}`);
  }
  console.log(
    `${keys} keys and ${follows} follows ranked in ${(milliseconds / 1000).toFixed(1)} s; ${trusted} trusted`,
  );
  await timeClient(relay, 'while the ranks take effect', seconds);
});
