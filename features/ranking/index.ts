import type { Feature } from '../../lib/service/feature.ts';

export const ranking: Feature = {
  settings: async () => (await import('./settings.ts')).section,
  storage: [
    async (context) =>
      context.config.TRUST_ROOTS?.length ? (await import('./trust/storage.ts')).keepRanks(context) : undefined,
    async (context) =>
      context.config.UPSTREAM_RELAY ? undefined : (await import('./standing.ts')).keepStanding(context),
    async (context) =>
      context.config.PUBLISH_ASSERTIONS
        ? (await import('./assertions/storage.ts')).publishAssertions(context)
        : undefined,
  ],
};
