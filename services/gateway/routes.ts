import { setTimeout as sleep } from 'node:timers/promises';
import { monotonicNow } from '../../lib/clock.ts';
import type { GatewayContext, GatewayFeature } from '../../lib/service/gateway-feature.ts';
import { type Monitor, monitorRoute } from '../../lib/service/health.ts';
import {
  accepts,
  CORS_HEADERS,
  type HttpRequest,
  type HttpResponse,
  isAtEndpoint,
  jsonResponse,
  textResponse,
} from '../../lib/service/http.ts';

const NIP11_TYPE = 'application/nostr+json';
const READY_TIMEOUT = 5000;

/** The relay's key, name and restrictions come from the store, and clients keep the first document that they get. */
async function describeWhenReady(context: GatewayContext, features: readonly GatewayFeature[]): Promise<HttpResponse> {
  for (const deadline = monotonicNow() + READY_TIMEOUT; features.some((feature) => feature.isReady?.() === false); ) {
    if (monotonicNow() > deadline) {
      return jsonResponse(
        503,
        { error: 'The relay is not ready. Try again.' },
        { ...CORS_HEADERS, 'Retry-After': '5' },
      );
    }
    await sleep(50);
  }
  return jsonResponse(200, context.information(), { ...CORS_HEADERS, 'Content-Type': NIP11_TYPE, Vary: 'Accept' });
}

/** Answers a plain HTTP request. */
export async function route(
  request: HttpRequest,
  context: GatewayContext,
  features: readonly GatewayFeature[],
  monitor: Monitor,
): Promise<HttpResponse> {
  const { method, path } = request;
  const isRead = method === 'GET' || method === 'HEAD';
  if (method === 'OPTIONS') return { status: 204, headers: { ...CORS_HEADERS, 'Access-Control-Max-Age': '86400' } };
  if (isRead) {
    const isHidden = path === '/metrics' && context.config.METRICS_PORT !== undefined;
    const report = isHidden ? undefined : await monitorRoute(monitor, path);
    if (report) return report;
    if (accepts(request, NIP11_TYPE) && isAtEndpoint(request, context.config))
      return describeWhenReady(context, features);
  }
  for (const feature of features) {
    const response = await feature.route?.(request);
    if (response) return response;
  }
  if (path !== '/') return textResponse(404, 'Not found.');
  if (!isRead) return textResponse(405, 'Method not allowed.');
  return textResponse(200, 'This is a Nostr relay. Connect to it with a Nostr client.');
}
