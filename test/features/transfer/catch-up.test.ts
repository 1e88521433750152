import { afterAll, expect, test } from 'vitest';
import { author } from '../../support/events.ts';
import { describeRelay, eventually } from '../../support/relay.ts';
import { SimpleRelay } from './simple-relay.ts';
import { arrives } from './support.ts';

let peer = null;

async function env() {
  peer = await SimpleRelay.start();
  return { MIRRORS: peer.url, MIRROR_CATCH_UP_INTERVAL: '1' };
}

describeRelay('a connected mirror', { workers: 1, env }, (relay, target) => {
  afterAll(() => peer?.stop());

  async function metrics() {
    const ports =
      target === 'cluster' ? [...relay().logs.matchAll(/metricsPort (\d+)/g)].map(([, port]) => port) : relay().ports;
    const pages = ports.map(async (port) => (await fetch(`http://127.0.0.1:${port}/metrics`)).text());
    return (await Promise.all(pages)).join('\n');
  }

  test('finds what was never sent live, and counts it', async () => {
    await eventually(() => expect(relay().logs).toContain('mirror caught up'));
    const unannounced = author().sign();
    peer.events.set(unannounced.id, unannounced);
    await arrives(await relay().connect(), [unannounced]);
    await eventually(async () => {
      const page = await metrics();
      expect(page).toMatch(/^nostr_mirror_events_total\{.*dir="down",outcome="stored".*\} 1$/m);
      expect(page).toMatch(new RegExp(`^nostr_mirror_connected\\{peer="${peer.url}".*\\} 1$`, 'm'));
    });
  });
});
