import { setTimeout as sleep } from 'node:timers/promises';
import { monotonicNow } from '../../lib/clock.ts';
import { Refusal, reasonFor } from '../../lib/nostr/refusal.ts';
import type { ServiceContext } from '../../lib/service/context.ts';
import { startFeatures, stopFeatures } from '../../lib/service/features.ts';
import type { GatewayContext, GatewayFeatureFactory } from '../../lib/service/gateway-feature.ts';
import type { Monitor, Service } from '../../lib/service/health.ts';
import { type HttpRequest, type HttpResponse, textResponse } from '../../lib/service/http.ts';
import { watchDependencies } from './checks.ts';
import { Gateway } from './gateway.ts';
import { Hooks } from './hooks.ts';
import { describeRelay } from './information.ts';
import { route } from './routes.ts';
import { loadTransport } from './transport/index.ts';

/** Frames this many times over the limit are still read, so that they can be refused with a reason. */
const OVERSIZE_TOLERANCE = 4;
const CLOSE_HANDSHAKE_TIME = 200;
const NEVER_ABORTED = (): AbortSignal => new AbortController().signal;

export async function startGateway(
  base: ServiceContext,
  factories: readonly GatewayFeatureFactory[],
  monitor: Monitor,
): Promise<Service> {
  const { config, log } = base;
  const transport = await loadTransport(config.TRANSPORT);
  const hooks = new Hooks();
  const gateway = new Gateway(base, hooks);
  const context: GatewayContext = {
    ...base,
    clients: gateway.connections,
    information: () => describeRelay(config, hooks.features),
    async screenQuery(client, query) {
      try {
        return await hooks.screenQuery(client, query, NEVER_ABORTED);
      } catch (error) {
        hooks.refusing(client, reasonFor(error));
        throw error;
      }
    },
  };
  await gateway.start();
  await startFeatures(factories, context, hooks.features);
  const checks = await watchDependencies(base);

  const located = (request: HttpRequest): HttpRequest => {
    for (const feature of hooks.features) request.ip = feature.clientAddress?.(request) ?? request.ip;
    return request;
  };
  const failed = (error: unknown): HttpResponse => {
    log.error({ err: error }, 'an HTTP request failed');
    return textResponse(500, reasonFor(error));
  };
  const listener = await transport.listen({
    host: config.HOST,
    port: config.PORT,
    maxFrameBytes: config.MAX_MESSAGE_BYTES * OVERSIZE_TOLERANCE,
    maxBodyBytes: config.MAX_MESSAGE_BYTES,
    maxBufferedBytes: config.MAX_MESSAGE_BYTES * OVERSIZE_TOLERANCE + 2 * 1024 * 1024,
    idleTimeout: config.IDLE_TIMEOUT,
    compression: config.COMPRESSION,
    upgrade(request) {
      try {
        return gateway.upgrade(located(request));
      } catch (error) {
        return failed(error);
      }
    },
    async request(request) {
      try {
        return await route(located(request), context, hooks.features, monitor);
      } catch (error) {
        return failed(error);
      }
    },
  });

  return {
    checks: {
      ...checks,
      async gateway() {
        if (!gateway.isAccepting) throw new Refusal('error', 'starting or stopping');
        return undefined;
      },
    },
    facts: { transport: transport.name },
    isReady: () => gateway.isAccepting,
    abort: () => listener.close(),
    async stop() {
      listener.stopAccepting();
      await gateway.drain(monotonicNow() + config.DRAIN_TIMEOUT * 1000);
      await Promise.all([stopFeatures(hooks.features, log), sleep(CLOSE_HANDSHAKE_TIME)]);
      listener.close();
    },
  };
}
