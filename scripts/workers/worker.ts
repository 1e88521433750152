// The entry point of each thread or process that `rookery start` runs.
import { setTimeout as sleep } from 'node:timers/promises';
import { parentPort } from 'node:worker_threads';
import type { Bus } from '../../lib/bus/bus.ts';
import { createLogger, type Logger } from '../../lib/log.ts';
import { describeFailure } from '../failure.ts';
import type { Assignment, FromWorker, ToWorker } from './control.ts';
import { type RunningRole, runRole } from './role.ts';

let running: RunningRole | undefined;
let starting: Promise<unknown> | undefined;
const scrapes: ((text: string) => void)[] = [];

function tell(message: FromWorker, then: () => void = () => {}): void {
  if (parentPort) {
    parentPort.postMessage(message);
    then();
  } else {
    process.send?.(message, undefined, undefined, then);
  }
}

function scrape(): Promise<string> {
  return new Promise((resolve) => {
    // Requests that arrive during a scrape share it.
    if (scrapes.push(resolve) === 1) tell({ type: 'scrape' });
  });
}

async function openBus({ config, ticket }: Assignment, log: Logger): Promise<Bus> {
  if (ticket) return new (await import('../../lib/bus/threads/index.ts')).ThreadBus(ticket);
  return (await import('../../lib/bus/redis/index.ts')).openRedisBus(config, log);
}

function exit(code: number): void {
  running?.abort?.();
  // Closed handles are freed on the next turn of the event loop.
  setTimeout(() => process.exit(code), 10);
}

async function begin(assignment: Assignment): Promise<void> {
  const { role, name } = assignment;
  // A supervisor's workers share their settings, and are the whole relay.
  const config = { ...assignment.config, VALIDATOR_QUEUES: 'both' } as const;
  const log = createLogger(config.LOG_LEVEL, name);
  process.on('uncaughtException', (error) => {
    log.fatal({ err: error }, 'the worker crashed');
    exit(1);
  });
  try {
    const monitorPort = name === 'gateway-1' ? config.METRICS_PORT : undefined;
    const started = openBus(assignment, log).then(async (bus) => {
      running = await runRole({ role, name, config, log, bus, monitorPort, scrape });
      return running;
    });
    starting = started.catch(() => {});
    const service = await started;
    while (service.isReady?.() === false) await sleep(10);
    tell({ type: 'ready', facts: service.facts });
  } catch (error) {
    tell({ type: 'failed', message: describeFailure(error) }, () => exit(1));
  }
}

async function receive(message: ToWorker): Promise<void> {
  if (message.type === 'assign') {
    await begin(message.assignment);
  } else if (message.type === 'collect') {
    tell({ type: 'collected', id: message.id, metrics: (await running?.registry.getMetricsAsJSON()) ?? [] });
  } else if (message.type === 'scraped') {
    for (const resolve of scrapes.splice(0)) resolve(message.text);
  } else {
    // A thread that ended while it began to listen would abort the whole process.
    if (parentPort) await starting;
    await running?.stop();
    exit(0);
  }
}

(parentPort ?? process).on('message', receive);
// A terminal or an init system signals the whole group at once, but workers have to stop in order.
if (!parentPort) for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => tell({ type: 'signalled' }));
tell({ type: 'waiting' });
