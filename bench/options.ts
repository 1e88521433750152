import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { Command, InvalidArgumentError, Option } from 'commander';
import { UsageError } from '../lib/usage-error.ts';
import { peer } from './relays/peer.ts';
import { type Contender, relayAt } from './relays/relay.ts';
import { cluster, embedded, ONE_REDIS, REDIS_CLUSTER, type RookeryOptions } from './relays/rookery.ts';
import { SCENARIOS, type Scenario } from './scenario-names.ts';
import { DEFAULT_CACHE } from './workload/corpus.ts';

export interface Options {
  /** Rising. */
  events: number[];
  scenarios: Scenario[];
  match?: string;
  seconds: number;
  warmUp?: number;
  preheat?: number;
  readers: number;
  timedEvents: number;
  warmUpEvents: number;
  floodSeconds: number;
  subscribers: number;
  connections: number;
  seed: number;
  baseline?: string;
  baselineScenarios?: Scenario[];
  peerScenarios?: Scenario[];
  peer?: string;
  peerName: string;
  peerImport?: string;
  env: Record<string, string>;
  nodeArg: string[];
  opensearchHeap: string;
  keep?: string;
  cache: string;
  json?: string;
  remote?: boolean;
}

const wholeNumber =
  (min: number, max: number) =>
  (text: string): number => {
    const [, digits, suffix = ''] = /^(\d+)([km]?)$/i.exec(text.trim()) ?? [];
    const value = Number(digits) * ({ k: 1e3, m: 1e6 }[suffix.toLowerCase()] ?? 1);
    if (value >= min && value <= max) return value;
    throw new InvalidArgumentError(`Expected a whole number from ${min} to ${max}, such as 5000, 100k or 1m.`);
  };

function parseSizes(text: string): number[] {
  const sizes = [...new Set(text.split(',').map(wholeNumber(1000, 2_000_000)))].sort((a, b) => a - b);
  if (sizes.every((size, index) => size - (sizes[index - 1] ?? 0) >= (sizes[0] as number))) return sizes;
  throw new InvalidArgumentError('The sizes must be at least the smallest one apart.');
}

function parseSeconds(text: string): number {
  if (Number(text) > 0 && Number(text) <= 300) return Number(text);
  throw new InvalidArgumentError('Expected a number above 0, up to 300.');
}

function parseScenarios(text: string): Scenario[] {
  return text.split(',').map((name) => {
    const scenario = SCENARIOS.find((known) => known === name);
    if (!scenario) throw new InvalidArgumentError(`Expected some of ${SCENARIOS.join(',')}.`);
    return scenario;
  });
}

function addVariable(text: string, env: Options['env']): Options['env'] {
  const [, name, value] = /^(\w+)=(.*)$/s.exec(text) ?? [];
  if (name === undefined || value === undefined) throw new InvalidArgumentError('Expected NAME=value.');
  return { ...env, [name]: value };
}

const settingsOf = ({ env, nodeArg, opensearchHeap }: Options): RookeryOptions => ({
  env,
  nodeArgs: nodeArg,
  opensearchHeap,
});

function baselineIn(checkout: string, options: Options): Contender {
  const command = resolve(checkout, 'dist', 'scripts', 'rookery.js');
  if (!existsSync(command)) throw new UsageError(`${checkout} is not a built checkout. Run npm ci in it.`);
  return cluster('baseline', ONE_REDIS, { ...settingsOf(options), command });
}

function contenderOf(target: string, options: Options): Contender {
  if (target === 'embedded') return embedded(settingsOf(options));
  if (target === 'cluster') return cluster(target, ONE_REDIS, settingsOf(options));
  if (target === 'redis-cluster') return cluster(target, REDIS_CLUSTER, settingsOf(options));
  if (!/^wss?:\/\//.test(target) || !URL.canParse(target)) {
    throw new UsageError(`${JSON.stringify(target)} is not embedded, cluster, redis-cluster or a ws:// or wss:// URL.`);
  }
  if (!options.remote && !/^(localhost|127(\.\d+){3}|\[::1\])$/.test(new URL(target).hostname)) {
    throw new UsageError(`The benchmark fills a relay with junk. If ${new URL(target).host} is yours, add --remote.`);
  }
  return relayAt(target);
}

export function parseArguments(args: string[]): { options: Options; contenders: Contender[] } {
  const command = new Command('npm run bench --')
    .description('Measures relays one after another, and checks their answers. See docs/performance.md.')
    .argument(
      '[relay...]',
      'embedded, cluster, redis-cluster (three masters and three gateways, on the data of cluster), or the URL of an empty relay (default: embedded, unless --peer or --baseline is given)',
    )
    .option('--events <sizes>', 'events to store; with several sizes, as in 100k,1m, growth', parseSizes, [100_000])
    .addOption(
      new Option('--scenarios <names>', `some of ${SCENARIOS.join(',')}`)
        .argParser(parseScenarios)
        .default(SCENARIOS, 'all'),
    )
    .option('--match <text>', 'only the queries, overloads and worst cases with this in their name')
    .option(
      '--seconds <n>',
      'how long each common query and the live mix run; others take a part or a multiple',
      parseSeconds,
      2,
    )
    .option('--warm-up <n>', 'seconds of queries before each timing (default: a quarter of --seconds)', parseSeconds)
    .option(
      '--preheat <n>',
      'seconds of all common queries before the first is timed, and likewise of the live mix and the searches',
      parseSeconds,
    )
    .option('--readers <n>', 'connections for queries, awkward and live', wholeNumber(1, 1000), 32)
    .option(
      '--timed-events <n>',
      'the last events of a load, which ingest, single and mixed share',
      wholeNumber(1000, 200_000),
      100_000,
    )
    .option(
      '--warm-up-events <n>',
      'events before the timed ones, where --keep has the corpus stored already',
      wholeNumber(0, 1_000_000),
      100_000,
    )
    .option('--flood-seconds <n>', 'how long each overload lasts; the first third is not counted', parseSeconds, 30)
    .option('--subscribers <n>', 'for fanout', wholeNumber(50, 50_000), 5000)
    .option('--connections <n>', 'for connections', wholeNumber(200, 50_000), 10_000)
    .option('--seed <n>', 'for events and queries', wholeNumber(0, 2 ** 31 - 1), 1)
    .option('--baseline <folder>', 'another built checkout of Rookery, to run as a cluster and compare with')
    .option('--baseline-scenarios <names>', 'in place of --scenarios, for the baseline', parseScenarios)
    .option('--peer-scenarios <names>', 'in place of --scenarios, for the peer', parseScenarios)
    .option('--peer <command>', 'starts another relay on 127.0.0.1:$PORT, with its data in $DATA_DIR')
    .option('--peer-name <name>', 'its name in the table', 'peer')
    .option('--peer-import <command>', 'imports JSONL from its input into $DATA_DIR')
    .option('--env <NAME=value>', 'a setting for Rookery; may be repeated', addVariable, {})
    .option('--node-arg <flag>', "for Rookery's Node; may be repeated", (flag, all: string[]) => [...all, flag], [])
    .option('--opensearch-heap <size>', "as in Java's -Xmx", '2g')
    .option(
      '--keep <folder>',
      "keeps each size's events, and each relay's data and logs, so that each loads once; further writes go to a copy",
    )
    .option('--cache <folder>', `for signed events (default: corpus in the --keep folder, or ${DEFAULT_CACHE})`)
    .option('--json <file>', 'for the figures as JSON (default: results.json in the cache folder)')
    .option('--remote', 'allows a URL that is not on this machine')
    .parse(args, { from: 'user' });
  const options = command.opts<Options>();
  options.cache ??= options.keep ? join(options.keep, 'corpus') : DEFAULT_CACHE;
  if (options.peerImport && !options.peer) throw new UsageError('--peer-import needs --peer.');
  const targets = command.args.length > 0 || options.peer || options.baseline ? command.args : ['embedded'];
  const contenders = targets.map((target) => contenderOf(target, options));
  if (options.baseline)
    contenders.push({ ...baselineIn(options.baseline, options), scenarios: options.baselineScenarios });
  if (options.peer) {
    const commands = { serve: options.peer, import: options.peerImport };
    contenders.push({ ...peer(options.peerName, commands), scenarios: options.peerScenarios });
  }
  if (new Set(contenders.map(({ name }) => name)).size < contenders.length) {
    throw new UsageError('Two of the relays have the same name.');
  }
  return { options, contenders };
}
