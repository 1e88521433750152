// A gateway's restart is one reason why signers reconnect, so a new gateway gets the recent events from a running one.
// They travel by publish and subscribe, which Redis never writes to disk.
import type { Bus } from '../../lib/bus/bus.ts';
import { monotonicNow } from '../../lib/clock.ts';
import type { LiveFeed } from './live-feed.ts';

type Parcel = [json: string, sender: string, millisecondsLeft: number][];

const TOPIC = 'gateway.recent';
const PARCEL_LENGTH = 256 * 1024;
const CLAIM_TIME = 60_000;

async function handOver(bus: Bus, feed: LiveFeed, newcomer: string): Promise<void> {
  const events = feed.recent.all().filter(({ event }) => !feed.isRemoved(event));
  const topic = `${TOPIC}.${newcomer}`;
  // Every gateway has the same events, so one answers.
  if (events.length === 0 || !(await bus.claim(topic, bus.address, CLAIM_TIME))) return;
  let [parcel, length]: [Parcel, number] = [[], 0];
  for (const [index, { json, sender, until }] of events.entries()) {
    parcel.push([json, sender, until - monotonicNow()]);
    length += json.length;
    if (length < PARCEL_LENGTH && index < events.length - 1) continue;
    await bus.publish(topic, parcel);
    [parcel, length] = [[], 0];
  }
}

/** Call once the gateway follows the log, so that no event falls between the two. */
export async function shareRecentEvents(bus: Bus, feed: LiveFeed, onFailure: (error: unknown) => void): Promise<void> {
  await bus.subscribe<Parcel>(`${TOPIC}.${bus.address}`, (parcel) => {
    for (const [json, sender, lifetime] of parcel) feed.recent.add(json, sender, lifetime);
  });
  await bus.subscribe<string>(TOPIC, (newcomer) => {
    if (newcomer !== bus.address) handOver(bus, feed, newcomer).catch(onFailure);
  });
  await bus.publish(TOPIC, bus.address);
}
