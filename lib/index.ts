// The package's exports: the types that a policy module is written against.
export type { Source } from './bus/source.ts';
export type {
  PolicyAnswer,
  PolicyClient,
  PolicyModule,
  PolicyModuleFactory,
  PolicyQuery,
} from './module-api.ts';
export type { NostrEvent } from './nostr/event.ts';
export type { Filter } from './nostr/filter.ts';
