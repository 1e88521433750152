#!/usr/bin/env node
import { Command } from 'commander';
import { features } from '../features/index.ts';
import type { Role } from '../lib/service/context.ts';
import type { CommandHost } from '../lib/service/feature.ts';
import { VERSION } from '../lib/version.ts';
import { describeFailure } from './failure.ts';

const ROLES: Record<Role, string> = {
  gateway: "Run one of a cluster's gateways, which holds clients' sockets",
  validator: "Run one of a cluster's validators, which checks events and answers queries",
  storage: "Run one of a cluster's storage workers, which writes to OpenSearch",
};

const host: CommandHost = {
  loadConfig: async () => (await import('./config.ts')).loadConfig(),
  methodHelp: async () => Object.assign({}, ...(await Promise.all(features.map((feature) => feature.methodHelp?.())))),
  startWorkers: async (...given) => (await import('./workers/embedded.ts')).startEmbeddedWorkers(...given),
};

const program = new Command('rookery')
  .description('A Nostr relay. It is configured by environment variables or a .env file; see .env.example.')
  .version(VERSION)
  .showHelpAfterError('Add --help for usage.');

program
  .command('start')
  .description('Migrate the store, then run and supervise the whole relay')
  .action(async () => (await import('./start.ts')).start(await host.loadConfig()));
for (const [role, description] of Object.entries(ROLES)) {
  program
    .command(role)
    .description(description)
    .action(async () => (await import('./role.ts')).runAlone(role as Role, await host.loadConfig()));
}
program
  .command('migrate')
  .description('Create the store, or bring it up to date')
  .option('--background', "return once the store can serve, and leave an upgrade to the cluster's storage workers")
  .option('--shards <number>', "give the cluster's index this many shards, also fewer than it has")
  .option('--force', 'switch to the new index even while workers of an older version are running')
  .action(async (options) => (await import('./migrate.ts')).migrate(await host.loadConfig(), options));
for (const feature of features) await feature.commands?.(program, host);

try {
  await program.parseAsync();
} catch (error) {
  console.error(describeFailure(error));
  process.exit(1);
}
