// Each worker's part of `rookery status`.
import { recentWarnings } from '../../lib/log.ts';
import { activityOf, type Counts, type Subject } from '../../lib/service/activity.ts';
import type { Role, ServiceContext } from '../../lib/service/context.ts';

export const ASK_TOPIC = 'status.ask';
export const REPORT_TOPIC = 'status.report';
/** More than are shown, since a name's counts on several workers add up. */
const NAMES = 50;

export interface Report {
  /** Of the question. */
  id: string;
  role: Role;
  isReady: boolean;
  isPolicyRefused: boolean;
  connections: number;
  subscriptions: number;
  /** That `counts` cover. */
  seconds: number;
  counts: Record<Subject, Counts>;
  warnings: [message: string, age: number][];
}

export async function reportWhenAsked(context: ServiceContext): Promise<undefined> {
  const { bus, log, registry, role } = context;
  const activity = activityOf(context);
  const gauge = async (name: string): Promise<number> =>
    (await registry.getSingleMetric(name)?.get())?.values[0]?.value ?? 0;
  const top = (subject: Subject): Counts => activity.top(subject, NAMES);

  async function report(id: string): Promise<void> {
    await bus.publish(REPORT_TOPIC, {
      id,
      role,
      isReady: (await gauge('nostr_ready')) === 1,
      isPolicyRefused: (await gauge('nostr_policy_file_refused')) === 1,
      connections: await gauge('nostr_connections'),
      subscriptions: await gauge('nostr_subscriptions'),
      seconds: activity.seconds,
      counts: {
        events: top('events'),
        queries: top('queries'),
        addresses: top('addresses'),
        keys: top('keys'),
        refusals: top('refusals'),
      },
      warnings: recentWarnings(),
    } satisfies Report);
  }

  await bus.subscribe<string>(ASK_TOPIC, (id) => {
    report(id).catch((err: unknown) => log.warn({ err }, 'cannot report the status'));
  });
  return undefined;
}
