import type { Registry } from 'prom-client';
import type { Bus } from '../bus/bus.ts';
import type { PeerClocks } from '../bus/peer-clocks.ts';
import type { Requester } from '../bus/requester.ts';
import type { Config } from '../config/config.ts';
import type { Logger } from '../log.ts';
import type { Store } from '../store/store.ts';

export type Role = 'gateway' | 'validator' | 'storage';

/** What every service, and every feature of one, is given. */
export interface ServiceContext {
  role: Role;
  /** Such as `validator-2`. For people; `bus.address` is the unique name. */
  name: string;
  config: Config;
  log: Logger;
  bus: Bus;
  requester: Requester;
  peerClocks: PeerClocks;
  /** This worker's metrics. Names start with `nostr_`, and every label has a bounded set of values. */
  registry: Registry;
}

export interface StoreContext extends ServiceContext {
  store: Store;
}

export interface Stoppable {
  /** Called once, when the service drains. Must leave no timer or socket behind. */
  stop?(): void | Promise<void>;
}
