// Every gateway follows the whole log, which would fill its thread, and the network, long before anything else is full.
// So a large entry on a Redis Cluster has a summary in its header, and a follower fetches only the events that it wants.
import type { Payloads } from '../../redis/payloads.ts';
import { choose, type WantsEvent } from '../log-summary.ts';
import type { LogEntry } from '../messages.ts';
import { decodeLogEntry, decodeLogHeader } from './codec.ts';

/** Below this many characters of events, a second fetch costs more than it saves. */
const MIN_SUMMARIZED_LENGTH = 16 * 1024;

export function deservesSummary({ events, uncertain }: LogEntry): boolean {
  const length = events.reduce((sum, json) => sum + json.length, 0);
  return events.length > 1 && uncertain.length === 0 && length >= MIN_SUMMARIZED_LENGTH;
}

export async function fetchEntry(payloads: Payloads, key: string): Promise<LogEntry | undefined> {
  const payload = await payloads.get(key);
  return payload && decodeLogEntry(payload);
}

/** Undefined if the payload is gone. */
export async function fetchWanted(
  payloads: Payloads,
  key: string,
  headerLength: number,
  wants: WantsEvent,
): Promise<LogEntry | undefined> {
  const header = await payloads.get(key, headerLength);
  if (!header) return undefined;
  const { fields, summary, lengths } = decodeLogHeader(header);
  const { places, skipped } = choose(summary, wants);
  if (2 * places.length > lengths.length) return fetchEntry(payloads, key);
  const starts = [headerLength];
  for (const length of lengths) starts.push((starts.at(-1) as number) + length);
  const ranges = places.map((place) => [starts[place], starts[place + 1]] as [number, number]);
  const events = await payloads.getRanges(key, ranges);
  return events && { ...fields, events, uncertain: [], skipped };
}
