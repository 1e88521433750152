// `rookery gateway`, `rookery validator` and `rookery storage`: one service of a cluster, alone in its process.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Config } from '../lib/config/config.ts';
import { createLogger } from '../lib/log.ts';
import type { Role } from '../lib/service/context.ts';
import { UsageError } from '../lib/usage-error.ts';
import { VERSION } from '../lib/version.ts';
import { stopOnSignal } from './signals.ts';
import { localUrl, withFreePort } from './workers/ports.ts';
import { runRole } from './workers/role.ts';

const DEFAULT_METRICS_PORTS: Partial<Record<Role, number>> = { validator: 9101, storage: 9102 };

export async function runAlone(role: Role, given: Config): Promise<void> {
  if (given.mode !== 'cluster') {
    throw new UsageError(
      `A ${role} runs alone only in a cluster. Set REDIS_URL and OPENSEARCH_URL, or use \`rookery start\` to run everything on SQLite.`,
    );
  }
  const config = role === 'gateway' ? await withFreePort(given) : given;
  const log = createLogger(config.LOG_LEVEL, role);
  process.on('uncaughtException', (error) => {
    log.fatal({ err: error }, 'the worker crashed');
    process.exit(1);
  });
  const { openRedisBus } = await import('../lib/bus/redis/index.ts');
  const bus = await openRedisBus(config, log);
  const monitorPort = config.METRICS_PORT ?? DEFAULT_METRICS_PORTS[role];
  const running = await runRole({ role, name: role, config, log, bus, monitorPort });
  stopOnSignal(log, () =>
    Promise.race([running.stop().then(() => true), sleep(config.DRAIN_TIMEOUT * 1000 + 2000, false)]),
  );

  const facts = { ...(role === 'gateway' && { url: localUrl(config) }), ...running.facts };
  log.info(facts, 'started');
  const details = Object.entries(facts).map(([name, value]) => `${name} ${value}`);
  console.log(`Rookery ${VERSION} ${role} is ready: ${details.join(', ')}`);
}
