// Measures the ranking of keys on a generated follow graph in a SQLite store, and how long writes take meanwhile.
// Usage: node tools/run.mjs bench/trust <folder> [keys] [follows a key]. The folder keeps the store for the next run.
import { hash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { rankInThread } from '../features/ranking/trust/rank-thread.ts';
import { createLogger } from '../lib/log.ts';
import { type NostrEvent, nowInSeconds, serializeEvent } from '../lib/nostr/event.ts';
import { SEE_ALL } from '../lib/nostr/visibility.ts';
import { openStore } from '../lib/store/open.ts';
import type { EventRecord, Store } from '../lib/store/store.ts';
import { parseConfig } from '../scripts/config.ts';

const [folder, keys, followsPerKey] = [process.argv[2], Number(process.argv[3] ?? 1e6), Number(process.argv[4] ?? 50)];
if (!folder || !Number.isInteger(keys) || !(followsPerKey >= 1 && keys > 2 * followsPerKey)) {
  throw new Error('usage: bench/trust <folder> [keys] [follows a key]');
}
const LISTS_PER_WRITE = 2000;
const ROOTS = 5;
const FIRST_SECOND = 1_700_000_000;

const keyOf = (number: number): string => hash('sha256', `key ${number}`);

/** Unsigned, which a store does not notice. */
function recordOf(name: string, fields: Pick<NostrEvent, 'pubkey' | 'kind' | 'tags' | 'created_at'>): EventRecord {
  const event = { ...fields, id: hash('sha256', name), content: '', sig: '0'.repeat(128) };
  return { event, json: serializeEvent(event) };
}

/** Each key follows the next, so that all are reached. Its other follows favour the low numbers. */
function followsOf(author: number): number[] {
  const follows = new Set([(author + 1) % keys]);
  for (let state = author + 1; follows.size < followsPerKey; ) {
    state = (Math.imul(state ^ (state >>> 15), 0x2c1b3c6d) + 0x9e3779b9) >>> 0;
    const key = Math.floor(keys * (state / 2 ** 32) ** 3);
    if (key !== author) follows.add(key);
  }
  return [...follows];
}

/** Goes on from where an earlier run stopped. Resolves true if it had anything to store. */
async function fill(store: Store): Promise<boolean> {
  const first = (await store.state.get<number>('bench', 'lists')) ?? 0;
  const pubkeys = first < keys ? Array.from({ length: keys }, (_, number) => keyOf(number)) : [];
  for (let start = first; start < keys; start += LISTS_PER_WRITE) {
    const lists = pubkeys.slice(start, start + LISTS_PER_WRITE).map((pubkey, place) => {
      const tags = followsOf(start + place).map((key) => ['p', pubkeys[key] as string]);
      return recordOf(`list ${pubkey}`, { pubkey, kind: 3, tags, created_at: FIRST_SECOND + start + place });
    });
    await store.write(lists);
    await store.state.put('bench', [{ key: 'lists', value: start + lists.length }]);
  }
  return first < keys;
}

async function timeWrites(store: Store, isOver: () => boolean): Promise<string> {
  const times: number[] = [];
  while (!isOver()) {
    const note = { pubkey: keyOf(0), kind: 1, tags: [], created_at: nowInSeconds() };
    const startedAt = performance.now();
    await store.write([recordOf(`note ${note.created_at} ${startedAt}`, note)]);
    times.push(performance.now() - startedAt);
    await sleep(20);
  }
  times.sort((a, b) => a - b);
  const at = (share: number): string => (times[Math.floor(share * (times.length - 1))] as number).toFixed(1);
  return `${times.length} writes, p50 ${at(0.5)} ms, p99 ${at(0.99)} ms, longest ${at(1)} ms`;
}

const roots = Array.from({ length: ROOTS }, (_, number) => keyOf(number));
const config = parseConfig({ DATA_DIR: folder, TRUST_ROOTS: roots.join() });
const store = await openStore(config, createLogger('warn', 'bench'));
if (await fill(store)) {
  // Filling has raised this process's peak of memory.
  console.log(`Stored ${keys} follow lists. Run the command again to measure.`);
} else {
  const startedAt = performance.now();
  let isOver = false;
  const ranking = rankInThread(config, SEE_ALL).finally(() => {
    isOver = true;
  });
  const [summary, writes] = await Promise.all([ranking, timeWrites(store, () => isOver)]);
  console.log(`${summary.keys} keys, ${summary.follows} follows, ${summary.trusted} trusted`);
  console.log(
    `${((performance.now() - startedAt) / 1000).toFixed(1)} s, peak ${Math.round(process.resourceUsage().maxRSS / 1024)} MB`,
  );
  console.log(`meanwhile: ${writes}`);
}
await store.close();
