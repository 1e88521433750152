import type { Config } from '../lib/config/config.ts';
import { createLogger } from '../lib/log.ts';
import { migrateStore } from '../lib/store/open.ts';

export async function migrate(config: Config): Promise<void> {
  await migrateStore(config, createLogger(config.LOG_LEVEL, 'migrate'));
  console.log(`The ${config.mode} store is up to date.`);
}
