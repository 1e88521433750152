import { createHash } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe } from 'vitest';
import { countFollowers } from '../../../features/search/follower-count.ts';
import { monotonicNow } from '../../../lib/clock.ts';
import { createLogger } from '../../../lib/log.ts';
import { serializeEvent } from '../../../lib/nostr/event.ts';
import { SEE_ALL } from '../../../lib/nostr/visibility.ts';
import { migrateStore, openStore } from '../../../lib/store/open.ts';
import { parseConfig } from '../../../scripts/config.ts';
import { author, now } from '../../support/events.ts';
import { clusterEnvironment, dropCluster, eventually, isAvailable } from '../../support/relay.ts';

export const NOW = now();
export const HOUR = 3600;
export const keyOf = (name) => createHash('sha256').update(name).digest('hex');

let serial = 0;

/** Unsigned, which a store does not notice. `age` is in seconds. */
export function make({ by = 'someone', age = 0, kind = 1, tags = [], content = '' } = {}) {
  const id = keyOf(`event ${serial++}`);
  const text = typeof content === 'string' ? content : JSON.stringify(content);
  return { id, pubkey: keyOf(by), created_at: NOW - age, kind, tags, content: text, sig: '0'.repeat(128) };
}

export const react = (by, target, content = '+') => make({ by, kind: 7, content, tags: [['e', target.id]] });
export const likes = (count, target, content = '+') =>
  Array.from({ length: count }, (_, index) => react(`fan ${content} ${index}`, target, content));

/** A receipt for a zap that `sender` really asked for. `request` and `receipt` replace tags of those names. */
export function zap(sender, target, options = {}) {
  const { sats = 21, wallet = 'wallet', request = {}, receipt = {}, requestAge = 0, ...rest } = options;
  const tagsOf = (values) => Object.entries(values).filter(([, value]) => value !== undefined);
  const named = { p: target.pubkey, e: target.id };
  const signed = sender.sign({
    kind: 9734,
    created_at: NOW - requestAge,
    tags: tagsOf({ ...named, amount: String(sats * 1000), ...request }),
  });
  const proof = { P: sender.pubkey, bolt11: `lnbc${sats * 10}n1pqqqsyq`, description: JSON.stringify(signed) };
  return make({ by: wallet, kind: 9735, tags: tagsOf({ ...named, ...proof, ...receipt }), ...rest });
}
export const zaps = (count, target, options) => Array.from({ length: count }, () => zap(author(), target, options));

class TestStore {
  standing = { banned: new Set(), trusted: new Set() };
  /** Seconds by which upkeep runs ahead of the clock. */
  skew = 0;

  constructor(env) {
    this.env = env;
    this.config = parseConfig(env);
    this.log = createLogger('silent', 'test');
  }

  async open() {
    this.store = await openStore(this.config, this.log);
  }

  async write(...events) {
    await this.store.write(events.map((event) => ({ event, json: serializeEvent(event), vanish: event.kind === 62 })));
  }

  options(visibility = SEE_ALL) {
    return { visibility, now: NOW, deadline: monotonicNow() + 30_000 };
  }

  async find(filter, visibility) {
    const { events } = await this.store.query([{ limit: 500, ...filter }], this.options(visibility));
    return events.map((json) => JSON.parse(json).id);
  }

  async count(...filters) {
    return (await this.store.count(filters, this.options())).count;
  }

  /** What a storage worker does after a follow list has changed. */
  async countFollowers(visibility = SEE_ALL) {
    await this.store.saveFollowers((await countFollowers(this.store, visibility)).followers);
  }

  /** Search may lag, so this does the storage worker's upkeep until `check` passes. */
  settled(check) {
    return eventually(async () => {
      while (await this.store.upkeep(now() + this.skew));
      while (await this.store.applyStanding(this.standing));
      await check();
    }, 30_000);
  }
}

/** Runs a suite against one SQLite store and one OpenSearch store. */
export function describeStores(title, suite) {
  for (const target of ['embedded', 'cluster']) {
    describe.skipIf(!isAvailable(target))(`${title} (${target})`, () => {
      let subject = null;
      beforeAll(async () => {
        const DATA_DIR = mkdtempSync(join(tmpdir(), 'rookery-search-'));
        subject = new TestStore({ DATA_DIR, ...(target === 'cluster' && clusterEnvironment()) });
        await migrateStore(subject.config, subject.log);
        await subject.open();
      });
      afterAll(async () => {
        await subject.store?.close();
        if (target === 'cluster') await dropCluster(subject.env);
        rmSync(subject.env.DATA_DIR, { recursive: true, force: true });
      });
      suite(() => subject);
    });
  }
}
