import type { Feature } from '../../lib/service/feature.ts';

/** `domain:` searches. The rest of search is in lib/search, because both stores need it. */
export const search: Feature = {
  gateway: [async (context) => (await import('./gateway.ts')).createSearchGateway(context)],
  validator: [async (context) => (await import('./validator.ts')).createSearchValidator(context)],
};
