import type { ServiceContext, Stoppable } from '../../lib/service/context.ts';
import type { Feature } from '../../lib/service/feature.ts';

// Only an admin can see the overview, so without one nothing is gathered for it.
const hasAdmins = (context: ServiceContext): boolean => Boolean(context.config.ADMIN_PUBKEYS?.length);

async function heartbeat(context: ServiceContext): Promise<Stoppable | undefined> {
  return hasAdmins(context) ? (await import('./heartbeat.ts')).sendHeartbeats(context) : undefined;
}

export const webConsole: Feature = {
  settings: async () => (await import('./settings.ts')).section,
  methodHelp: async () => (await import('./method-help.ts')).methodHelp,
  gateway: [async (context) => (await import('./gateway.ts')).servePages(context), heartbeat],
  validator: [
    async (context) => (hasAdmins(context) ? (await import('./validator.ts')).consoleMethods(context) : undefined),
    heartbeat,
  ],
  storage: [heartbeat],
};
