import type { Feature } from '../../lib/service/feature.ts';

export const ranking: Feature = {
  storage: [
    async (context) =>
      context.config.UPSTREAM_RELAY ? undefined : (await import('./standing.ts')).keepStanding(context),
  ],
};
