import type { Command } from 'commander';
import type { Bus } from '../bus/bus.ts';
import type { Config } from '../config/config.ts';
import type { Section } from '../config/setting.ts';
import type { Logger } from '../log.ts';
import type { Role } from './context.ts';
import type { GatewayFeatureFactory } from './gateway-feature.ts';
import type { StorageFeatureFactory } from './storage-feature.ts';
import type { ValidatorFeatureFactory } from './validator-feature.ts';

/**
 * What a feature adds to the settings, the three services and the command. Each entry imports its code when it is
 * called, so that a worker loads only what it runs.
 */
export interface Feature {
  settings?(): Promise<Section>;
  gateway?: GatewayFeatureFactory[];
  validator?: ValidatorFeatureFactory[];
  storage?: StorageFeatureFactory[];
  /** The management methods that it adds, for `rookery admin <method> --help`. */
  methodHelp?(): Promise<MethodHelp>;
  commands?(program: Command, host: CommandHost): void | Promise<void>;
}

/** By method: its params, with `?` after an optional one, and what it does. */
export type MethodHelp = Record<string, [params: string, about: string]>;

/** What a subcommand needs of the whole product, which a feature cannot import. */
export interface CommandHost {
  /** Reads the settings of the relay and of every feature. Rejects with a UsageError for a bad value. */
  loadConfig(): Promise<Config>;
  /** Of every feature. */
  methodHelp(): Promise<MethodHelp>;
  /** Runs workers, with every feature, as threads of this process. The store must have been migrated. */
  startWorkers(config: Config, log: Logger, counts: Partial<Record<Role, number>>): Promise<OwnWorkers>;
}

export interface OwnWorkers {
  /** For the calling thread. */
  readonly bus: Bus;
  /** Resolves to whether every worker drained in time. */
  stop(): Promise<boolean>;
}
