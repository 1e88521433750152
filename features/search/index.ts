import type { Feature } from '../../lib/service/feature.ts';

/** `domain:` searches, and the count of followers. The rest of search is in lib/search, because both stores need it. */
export const search: Feature = {
  gateway: [async (context) => (await import('./gateway.ts')).createSearchGateway(context)],
  validator: [async (context) => (await import('./validator.ts')).createSearchValidator(context)],
  storage: [
    async (context) =>
      context.config.UPSTREAM_RELAY ? undefined : (await import('./storage.ts')).keepFollowers(context),
  ],
};
