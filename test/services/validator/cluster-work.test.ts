import { describe, expect, onTestFinished, test } from 'vitest';
import { author, idsOf } from '../../support/events.ts';
import { eventually, isAvailable, spawnRookery, TestRelay } from '../../support/relay.ts';

const valueIn = (metrics, name) =>
  Number(
    metrics
      .split('\n')
      .find((line) => line.startsWith(`${name} `))
      ?.split(' ')[1] ?? 0,
  );

describe.skipIf(!isAvailable('cluster'))("a cluster's validators", () => {
  test('can split events from queries, and export the hit rate of their cache', async () => {
    const relay = await TestRelay.start('cluster');
    onTestFinished(() => relay.destroy());
    const replaced = relay.processes.filter(({ role }) => role === 'validator');
    const scrapes = await Promise.all(
      ['events', 'queries'].map(async (VALIDATOR_QUEUES) => {
        const child = spawnRookery(['validator'], { ...relay.env, METRICS_PORT: '0', VALIDATOR_QUEUES }, relay.dir);
        relay.processes.push(child);
        const port = await eventually(() => /metricsPort (\d+)/.exec(child.output.stdout)[1], 60_000);
        return async () => (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
      }),
    );
    for (const child of replaced) child.kill('SIGTERM');
    await Promise.all(replaced.map((child) => child.exited));

    const [writer, reader] = [await relay.connect(), await relay.connect(relay.otherUrl)];
    const key = author();
    for (let version = 0; version < 10; version++) {
      const profile = key.sign({ kind: 0, content: `{"name":"é${version}"}`, created_at: 1000 + version });
      await writer.store(profile);
      expect(idsOf(await reader.query({ kinds: [0], authors: [profile.pubkey] }))).toEqual([profile.id]);
    }

    const [ofEvents, ofQueries] = await Promise.all(scrapes.map((scrape) => scrape()));
    const work = (metrics) =>
      ['events', 'queries'].map((queue) => valueIn(metrics, `nostr_batch_size_count{queue="${queue}"}`) > 0);
    expect([work(ofEvents), work(ofQueries)]).toEqual([
      [true, false],
      [false, true],
    ]);
    expect(ofEvents).not.toContain('nostr_cache_lookups_total{');
    expect(valueIn(ofQueries, 'nostr_cache_lookups_total{outcome="miss"}')).toBeGreaterThanOrEqual(1);
    expect(valueIn(ofQueries, 'nostr_cache_lookups_total{outcome="hit"}')).toBeGreaterThanOrEqual(9);
    expect(valueIn(ofQueries, 'nostr_cache_bytes')).toBeGreaterThan(0);
  }, 120_000);
});
