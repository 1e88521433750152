import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { isMainThread } from 'node:worker_threads';
import { collectDefaultMetrics, Registry } from 'prom-client';
import { features } from '../../features/index.ts';
import type { Bus } from '../../lib/bus/bus.ts';
import { PeerClocks } from '../../lib/bus/peer-clocks.ts';
import { Requester } from '../../lib/bus/requester.ts';
import type { Config } from '../../lib/config/config.ts';
import type { Logger } from '../../lib/log.ts';
import { watchQueues, watchReadiness } from '../../lib/metrics.ts';
import { Refusal } from '../../lib/nostr/refusal.ts';
import type { Role, ServiceContext } from '../../lib/service/context.ts';
import {
  type HealthChecks,
  healthReporter,
  type Monitor,
  monitorRoute,
  type Service,
} from '../../lib/service/health.ts';
import { textResponse } from '../../lib/service/http.ts';
import type { Store } from '../../lib/store/store.ts';
import { listenFailure } from './ports.ts';

export interface RoleOptions {
  role: Role;
  name: string;
  config: Config;
  log: Logger;
  bus: Bus;
  /** Serves /live, /health and /metrics here as well. */
  monitorPort?: number;
  /** Gives all workers' metrics, under a supervisor. */
  scrape?(): Promise<string>;
}

export interface RunningRole extends Omit<Service, 'checks'> {
  registry: Registry;
}

const STARTING: HealthChecks = { start: () => Promise.reject(new Refusal('error', 'starting')) };

async function startService(context: ServiceContext, monitor: Monitor): Promise<{ service: Service; store?: Store }> {
  if (context.role === 'gateway') {
    const { startGateway } = await import('../../services/gateway/index.ts');
    const hooks = features.flatMap((feature) => feature.gateway ?? []);
    return { service: await startGateway(context, hooks, monitor) };
  }
  const { openStore } = await import('../../lib/store/open.ts');
  const { config, log, role } = context;
  const answersQueries = role === 'validator' && config.VALIDATOR_QUEUES !== 'events';
  const store = await openStore(answersQueries ? config : { ...config, CACHE_SIZE_MB: 0 }, log, {
    readThreads: role === 'validator',
    upgrades: role === 'storage' ? { registry: context.registry } : undefined,
    // Whatever the worker has taken from the queues is delivered to another.
    onNewerFormat({ message }) {
      log.fatal(message);
      process.exit(1);
    },
  });
  if (context.role === 'validator') {
    const { startValidator } = await import('../../services/validator/index.ts');
    const hooks = features.flatMap((feature) => feature.validator ?? []);
    return { service: await startValidator({ ...context, store }, hooks), store };
  }
  const { startStorage } = await import('../../services/storage/index.ts');
  const hooks = features.flatMap((feature) => feature.storage ?? []);
  return { service: await startStorage({ ...context, store }, hooks), store };
}

async function serveMonitor(monitor: Monitor, host: string, port: number): Promise<Server> {
  const server = createServer(async (request, response) => {
    const path = request.url?.split('?')[0] ?? '/';
    const answer = await monitorRoute(monitor, path).catch(() => textResponse(500, 'The report failed.'));
    const { status, headers, body } = answer ?? textResponse(404, 'Not found. Try /health or /metrics.');
    response.writeHead(status, headers).end(body);
  });
  await once(server.listen(port, host), 'listening').catch((error: unknown) => {
    throw listenFailure('METRICS_PORT', host, port, error);
  });
  return server;
}

/** Runs one service, with its features, in this thread. Stopping it closes its bus. */
export async function runRole({ monitorPort, scrape, ...options }: RoleOptions): Promise<RunningRole> {
  const { bus, config } = options;
  const registry = new Registry();
  const requester = await Requester.open(bus, config.mode);
  const peerClocks = await PeerClocks.open(bus);
  const context: ServiceContext = { ...options, registry, requester, peerClocks };
  let checks = STARTING;
  const monitor: Monitor = {
    health: healthReporter(context, () => checks),
    metrics: scrape ?? (() => registry.metrics()),
  };
  if (isMainThread) collectDefaultMetrics({ register: registry, prefix: 'nostr_' });
  watchQueues(registry, bus);
  watchReadiness(registry, async () => (await monitor.health()).status === 'ok');

  const server = monitorPort === undefined ? undefined : await serveMonitor(monitor, config.HOST, monitorPort);
  const { service, store } = await startService(context, monitor);
  checks = service.checks;
  return {
    ...service,
    registry,
    facts: { ...service.facts, ...(server && { metricsPort: (server.address() as AddressInfo).port }) },
    async stop() {
      await service.stop();
      requester.close();
      peerClocks.close();
      server?.close();
      await Promise.all([store?.close(), bus.close()]);
    },
  };
}
