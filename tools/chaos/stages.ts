import { diskFaults, embeddedFaults, ON_SMALL_DISK, smallDiskObstacle } from './faults/embedded.ts';
import { nodeFaults, opensearchFaults } from './faults/opensearch.ts';
import { overload } from './faults/overload.ts';
import { rateFlood, WITH_RATE_LIMITS } from './faults/rate-flood.ts';
import { redisFaults, sentinelFaults } from './faults/redis.ts';
import { redisClusterFaults } from './faults/redis-cluster.ts';
import { workerFaults } from './faults/workers.ts';
import { startCluster, startEmbedded, startOnRedisCluster, startReplicated } from './rigs.ts';
import type { Rig, Stage } from './stage.ts';

const stage = <R extends Rig>(definition: Stage<R>): Stage => definition;

export const STAGES = [
  stage({ name: 'embedded', start: startEmbedded, faults: embeddedFaults, canStorm: true }),
  stage({
    name: 'small-disk',
    obstacle: smallDiskObstacle,
    start: (dir, defer) => startEmbedded(dir, defer, ON_SMALL_DISK),
    faults: diskFaults,
  }),
  stage({
    name: 'cluster',
    start: startCluster,
    faults: [...workerFaults, ...redisFaults, ...opensearchFaults],
    canStorm: true,
  }),
  stage({ name: 'replicated', start: startReplicated, faults: [...sentinelFaults, ...nodeFaults] }),
  stage({ name: 'redis-cluster', start: startOnRedisCluster, faults: redisClusterFaults }),
  stage({ name: 'embedded-load', start: startEmbedded, faults: [overload('embedded-overload')], trickle: true }),
  stage({ name: 'cluster-load', start: startCluster, faults: [overload('cluster-overload')], trickle: true }),
  stage({
    name: 'embedded-limits',
    start: (dir, defer) => startEmbedded(dir, defer, [], WITH_RATE_LIMITS),
    faults: [rateFlood('embedded-rate-flood')],
    trickle: true,
  }),
  stage({
    name: 'cluster-limits',
    start: (dir, defer) => startCluster(dir, defer, WITH_RATE_LIMITS),
    faults: [rateFlood('cluster-rate-flood')],
    trickle: true,
  }),
];
