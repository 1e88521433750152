import { createHash } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe } from 'vitest';
import { monotonicNow } from '../../../lib/clock.ts';
import { createLogger } from '../../../lib/log.ts';
import { serializeEvent } from '../../../lib/nostr/event.ts';
import { SEE_ALL } from '../../../lib/nostr/visibility.ts';
import { migrateStore, openStore } from '../../../lib/store/open.ts';
import { parseConfig } from '../../../scripts/config.ts';
import { now, randomHex } from '../../support/events.ts';
import { clusterEnvironment, dropCluster, isAvailable } from '../../support/relay.ts';

export const log = createLogger('silent', 'test');
/** A target on which the cache holds a dozen events, so that it is always evicting. */
export const TINY_CACHE = 'cluster, tiny cache';
export const hexOf = (seed) => createHash('sha256').update(seed).digest('hex');

/** Stores check no signature, so these events have none, and a test may choose an id. */
export function event(fields = {}) {
  const defaults = { id: randomHex(), pubkey: randomHex(), created_at: 1000, kind: 1, tags: [], content: '' };
  return { ...defaults, sig: '0'.repeat(128), ...fields };
}

/** Here every kind 62 is addressed to this relay, unless its content says otherwise. */
export function recordOf(event) {
  return {
    event,
    json: serializeEvent(event),
    ...(event.kind === 62 && event.content !== 'elsewhere' && { vanish: true }),
  };
}

export const readOptions = (options = {}) => ({
  now: now(),
  deadline: monotonicNow() + 30_000,
  ...options,
  visibility: { ...SEE_ALL, ...options.visibility },
});

export async function collect(pages) {
  const items = [];
  for await (const page of pages) items.push(...page);
  return items;
}

/** Two instances of one empty store. The helpers write on one and read on the other. */
export class StorePair {
  static async open(target, env = {}) {
    const pair = new StorePair();
    pair.env = {
      DATA_DIR: mkdtempSync(join(tmpdir(), 'rookery-store-')),
      ...(target !== 'embedded' && clusterEnvironment()),
      ...(target === TINY_CACHE && { CACHE_SIZE_MB: '0.02' }),
      ...env,
    };
    pair.config = parseConfig(pair.env);
    await migrateStore(pair.config, log);
    await pair.connect();
    return pair;
  }

  async connect() {
    this.writer = await openStore(this.config, log);
    this.reader = await openStore(this.config, log);
  }

  async close() {
    await this.writer.close();
    await this.reader.close();
  }

  async destroy() {
    await this.close();
    if (this.config.mode === 'cluster') await dropCluster(this.env);
    rmSync(this.env.DATA_DIR, { recursive: true, force: true });
  }

  write(...events) {
    return this.writer.write(events.map(recordOf));
  }

  query(filters, options) {
    const limited = [filters].flat().map((filter) => ({ limit: 5000, ...filter }));
    return this.reader.query(limited, readOptions(options));
  }

  async find(filters, options) {
    return (await this.query(filters, options)).events.map((json) => JSON.parse(json));
  }

  async count(filters, options) {
    return (await this.reader.count([filters].flat(), readOptions(options))).count;
  }

  async scan(filter, options) {
    const events = await collect(this.reader.scan(filter, { order: 'newest', ...readOptions(options) }));
    return events.map((json) => JSON.parse(json));
  }

  async settle(time = now()) {
    while (await this.writer.upkeep(time));
  }
}

/** Runs a suite on each implementation. Its tests share one store, so each uses keys or tags of its own. */
export function describeStore(title, suite, targets = ['embedded', 'cluster']) {
  for (const target of targets) {
    describe.skipIf(!isAvailable(target === TINY_CACHE ? 'cluster' : target))(`${title} (${target})`, () => {
      let pair = null;
      beforeAll(async () => {
        pair = await StorePair.open(target);
      });
      afterAll(() => pair?.destroy());
      suite(() => pair, target);
    });
  }
}
