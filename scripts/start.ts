import type { Config } from '../lib/config/config.ts';
import { createLogger, type Logger, logsToTerminal } from '../lib/log.ts';
import { migrateStore } from '../lib/store/open.ts';
import { UsageError } from '../lib/usage-error.ts';
import { VERSION } from '../lib/version.ts';
import { stopOnSignal } from './signals.ts';
import type { Facts } from './workers/control.ts';
import { localUrl, withFreePort } from './workers/ports.ts';

interface Started {
  facts: Facts;
  stop(): Promise<boolean>;
}

async function gatewayThreads(config: Config, log: Logger): Promise<number> {
  if (config.NUM_GATEWAYS === 1) return 1;
  const { loadTransport } = await import('../services/gateway/transport/index.ts');
  const transport = await loadTransport(config.TRANSPORT);
  if (transport.sharesPort) return config.NUM_GATEWAYS;
  log.warn(`threads cannot share a port with ${transport.name} on this system, so one gateway runs`);
  return 1;
}

async function startEmbedded(config: Config, log: Logger): Promise<Started> {
  const { startEmbeddedWorkers } = await import('./workers/embedded.ts');
  const counts = { gateway: await gatewayThreads(config, log), validator: config.NUM_RELAY_WORKERS, storage: 1 };
  const { facts, stop } = await startEmbeddedWorkers(config, log, counts);
  return { facts: { data: config.DATA_DIR, ...facts, workers: describeCounts(counts) }, stop };
}

async function startCluster(config: Config, log: Logger): Promise<Started> {
  const { Supervisor } = await import('./workers/supervisor.ts');
  const { processLauncher } = await import('./workers/processes.ts');
  const supervisor = new Supervisor(config, log, processLauncher(config, log));
  const counts = {
    gateway: config.NUM_GATEWAYS,
    validator: config.NUM_RELAY_WORKERS,
    storage: config.NUM_STORAGE_WORKERS,
  };
  const facts = await supervisor.start(counts);
  const data = `OpenSearch index ${config.OPENSEARCH_INDEX}`;
  return { facts: { data, ...facts, workers: describeCounts(counts) }, stop: () => supervisor.stop() };
}

function describeCounts(counts: Record<string, number>): string {
  return Object.entries(counts)
    .map(([role, count]) => `${role} × ${count}`)
    .join(', ');
}

export async function start(given: Config): Promise<void> {
  const log = createLogger(given.LOG_LEVEL, 'supervisor');
  if (given.mode === 'embedded') {
    const { lockDataDir } = await import('../lib/data-lock.ts');
    // Held until the process ends.
    if (!lockDataDir(given.DATA_DIR)) {
      throw new UsageError(
        `DATA_DIR: another Rookery process is using ${given.DATA_DIR}. Stop it, or choose another folder.`,
      );
    }
  }
  const config = await withFreePort(given);
  const isUpToDate = await migrateStore(config, log);
  const { facts, stop } = await (config.mode === 'embedded' ? startEmbedded : startCluster)(config, log);
  stopOnSignal(log, stop);

  const upgrade = !isUpToDate && { upgrade: 'running in the background' };
  const { read, write, admins, policy, ...rest } = facts;
  const summary = {
    'public URL': config.RELAY_URL ?? 'not set; set RELAY_URL before others use the relay',
    console: `${(config.RELAY_URL ?? localUrl(config)).replace(/^ws/i, 'http').replace(/\/$/, '')}/admin`,
    ...{ read, write, admins, policy },
    ...{ mode: config.mode, ...rest, ...upgrade },
  };
  if (!logsToTerminal) log.info({ url: localUrl(config), mode: config.mode, ...facts, ...upgrade }, 'started');
  const lines = Object.entries(summary).map(([name, value]) => `  ${name.padEnd(12)}${value}`);
  console.log([`Rookery ${VERSION} is ready on ${localUrl(config)}`, ...lines].join('\n'));
}
