import { expect, test } from 'vitest';
import { author } from '../../support/events.ts';
import { describeRelay } from '../../support/relay.ts';

// The flood is about three times this.
const env = { MAX_BACKLOG_BYTES: String(1024 * 1024) };
const EVENTS = 6000;

describeRelay('a flood over the ws library', { env, targets: ['embedded-ws'] }, (relay) => {
  test('is slowed down by TCP instead of being refused', async () => {
    const client = await relay().connect();
    const event = author().sign();
    for (let count = 0; count < EVENTS; count++) client.send('EVENT', event);
    await expect.poll(() => client.inbox.length, { timeout: 60_000 }).toBe(EVENTS);
    expect(client.inbox.filter(([verb, , accepted]) => verb !== 'OK' || !accepted)).toEqual([]);
  });
});
