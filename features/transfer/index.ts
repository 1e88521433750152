import type { Feature } from '../../lib/service/feature.ts';

export const transfer: Feature = {
  settings: async () => (await import('./settings.ts')).section,
  gateway: [
    async (context) => (await import('./gateway/negentropy.ts')).negentropy(context),
    async (context) => {
      if (!context.config.UPSTREAM_RELAY) return undefined;
      return (await import('./gateway/proxy.ts')).describeProxy(context);
    },
    async (context) => {
      if (!context.config.UPSTREAM_RELAY) return undefined;
      return (await import('./gateway/proxy.ts')).closeInboxesAfterOutages(context);
    },
  ],
  validator: [
    async (context) => (await import('./validator/items.ts')).itemPages(context),
    async (context) => {
      if (!context.config.BACKFILL) return undefined;
      return (await import('./validator/backfill.ts')).announceAuthors(context);
    },
    async (context) => {
      if (!context.config.UPSTREAM_RELAY) return undefined;
      return (await import('./validator/proxy.ts')).forwardEphemeral(context);
    },
  ],
  storage: [
    async (context) => {
      if (context.config.mode !== 'embedded') return undefined;
      return (await import('./storage/commands.ts')).commandSocket(context);
    },
    async (context) => {
      if (!context.config.MIRRORS?.length) return undefined;
      return (await import('./storage/mirrors.ts')).mirrors(context);
    },
    async (context) => {
      if (!context.config.BACKFILL) return undefined;
      return (await import('./storage/backfill.ts')).backfill(context);
    },
    async (context) => {
      if (!context.config.UPSTREAM_RELAY) return undefined;
      return (await import('./storage/upstream-feed.ts')).upstreamFeed(context);
    },
  ],
  commands: async (program, host) => (await import('./commands/index.ts')).addCommands(program, host),
};
