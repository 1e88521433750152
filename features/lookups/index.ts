import type { Feature } from '../../lib/service/feature.ts';

export const lookups: Feature = {
  gateway: [
    async (context) =>
      context.config.mode === 'embedded' && !context.config.UPSTREAM_RELAY
        ? (await import('./gateway.ts')).lookUpLocally(context)
        : undefined,
  ],
};
