import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { coalesce } from '../../lib/coalesce.ts';
import type { ValidatorContext, ValidatorFeature } from '../../lib/service/validator-feature.ts';
import { ASK_TOPIC, REPORT_TOPIC, type Report } from './reporter.ts';
import { ROLES, type Status, summarize } from './summary.ts';

/** Nobody knows how many workers there are. So the wait ends when each role has reported, and no more reports come. */
const QUIET = 400;
const MAX_WAITS = 10;

export async function gatherStatus({ bus, config, store }: ValidatorContext): Promise<ValidatorFeature> {
  let round: { id: string; reports: Report[] } | undefined;
  await bus.subscribe<Report>(REPORT_TOPIC, (report) => {
    if (report.id === round?.id) round.reports.push(report);
  });

  async function callRoll(): Promise<Report[]> {
    const reports: Report[] = [];
    round = { id: randomUUID(), reports };
    await bus.publish(ASK_TOPIC, round.id);
    for (let waits = 0; waits < MAX_WAITS; waits++) {
      const heard = reports.length;
      await sleep(QUIET);
      if (reports.length === heard && ROLES.every((role) => reports.some((report) => report.role === role))) break;
    }
    round = undefined;
    return reports;
  }

  const status = coalesce(async (): Promise<Status> => {
    const [reports, queues, storeStatus, freeBytes] = await Promise.all([
      callRoll(),
      bus.status(),
      store.status().catch(() => undefined),
      store.freeBytes().catch(() => undefined),
    ]);
    return summarize(reports, config, { queues, store: storeStatus, freeBytes });
  });
  return { procedures: { status } };
}
